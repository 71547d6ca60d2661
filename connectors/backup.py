"""Backup and restore. A backup is itself a data folder, with its ledger in SQLite."""

import secrets
import shutil
from pathlib import Path

from sqlalchemy import func, select

from connectors.archive import Archive
from connectors.ledger import Ledger
from connectors.ledger.chain import check_chain
from connectors.ledger.entries import Head
from connectors.ledger.schema import metadata
from metering.errors import InputError

_ROWS_PER_COPY = 2000


def back_up(data: Path, url: str | None, folder: Path) -> tuple[Head, int]:
    """Safe while a sink writes. Gives the copy's head and its number of archive files."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already; name a new or empty folder")
    if not data.is_dir():
        raise InputError(f"{data}: no such folder; give the --data folder that holds the archive")
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}")
    try:
        with Ledger.open(data, url, create=False) as source, Ledger.open(draft) as target:
            _copy(source, target)
            head = check_chain(target)
        # The ledger goes first, so that the archive has every sample that its records used.
        files = Archive(data).copy_to(Archive(draft))
        draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return head, files


def restore(folder: Path, data: Path, url: str | None) -> tuple[Head, int]:
    """Into an empty ledger. If it is cut short, the ledger is still empty: run it again."""
    with Ledger.open(folder, create=False) as source:
        head = check_chain(source)
        with Ledger.open(data, url) as target, target.transaction(write=True):
            if not _is_empty(target):
                raise InputError(
                    f"{target.database.name} is in use; restore to a new folder or database"
                )
            files = Archive(folder).copy_to(Archive(data))
            _copy(source, target)
    return head, files


def _is_empty(ledger: Ledger) -> bool:
    with ledger.database.transaction() as connection:
        counts = (select(func.count()).select_from(table) for table in metadata.sorted_tables)
        return not any(map(connection.scalar, counts))


def _copy(source: Ledger, target: Ledger) -> None:
    with (
        source.database.transaction() as reading,
        target.database.transaction(write=True) as writing,
    ):
        for table in metadata.sorted_tables:
            rows = reading.execute(select(table).execution_options(yield_per=_ROWS_PER_COPY))
            for some in rows.mappings().partitions():
                writing.execute(table.insert(), list(map(dict, some)))
