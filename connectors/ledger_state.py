"""A quick look at whether a SQLite ledger has changed, without loading SQLAlchemy."""

import hashlib
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

FILE_NAME = "ledger.sqlite"
_STATE = (
    "SELECT version_num FROM alembic_version",
    "SELECT number, hash FROM plain_entries ORDER BY number DESC LIMIT 1",
    "SELECT number, hash FROM packed_entries ORDER BY number DESC LIMIT 1",
    "SELECT count(*), (SELECT serial FROM last_serial) FROM provisional",
    # The rows behind the site's totals are visited too, so that a lost or damaged one shows.
    "SELECT count(*), sum(length(body)) FROM provisional "
    "WHERE kind = 'record' AND site = :site AND period IN ('day', 'month')",
    "SELECT count(*), sum(length(body)) FROM plain_entries "
    "WHERE kind = 'record' AND site = :site AND period IN ('day', 'month')",
    "SELECT count(*), sum(length(figures)) FROM packed_entries "
    "WHERE series IN (SELECT id FROM series WHERE site = :site AND period IN ('day', 'month'))",
)


class LedgerState(NamedTuple):
    digest: str
    """It changes with each new entry, provisional record or checkpoint."""
    left_out: dict[str, bytes]
    """The checkpoints that the digest does not cover."""


def ledger_state(data: Path, site: str, leave_out: str) -> LedgerState | None:
    """`leave_out` is the start of some checkpoints' keys. None if the ledger cannot be read so."""
    digest, left_out = hashlib.sha256(), {}
    address = f"{(data / FILE_NAME).resolve().as_uri()}?mode=rw"  # never create it
    try:
        with closing(sqlite3.connect(address, uri=True)) as ledger:
            ledger.execute("BEGIN")
            for query in _STATE:
                digest.update(repr(ledger.execute(query, {"site": site}).fetchall()).encode())
            for key, value in ledger.execute("SELECT key, value FROM checkpoints ORDER BY key"):
                if key.startswith(leave_out):
                    left_out[key] = value
                else:
                    digest.update(key.encode() + hashlib.sha256(value).digest())
    except sqlite3.Error:
        return None
    return LedgerState(digest.hexdigest(), left_out)
