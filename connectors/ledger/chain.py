"""Checking that the chain is as it was written."""

import msgspec
from sqlalchemy import select

from connectors.ledger.entries import Head, Key, from_text, key_of, link
from connectors.ledger.ledger import Ledger
from connectors.ledger.schema import entries, provisional
from metering.messages import Settings
from metering.times import iso
from metering.wire import EARLIEST, LATEST


class BrokenLedgerError(OSError):
    """Stored data is wrong; `problem` names the first entry or record that is."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"the ledger fails verification: {problem}")


def check_chain(ledger: Ledger, after: int = 0) -> Head:
    """Redo every hash, and check that each entry is filed under its own key.

    With `after`, only from that entry on: the stored hash before it is trusted.
    """
    before = select(entries.c.number, entries.c.hash).where(entries.c.number < after)
    with ledger.database.transaction() as connection:
        trusted = connection.execute(before.order_by(entries.c.number.desc()).limit(1)).first()
        head = Head(*trusted or ())
        for number, *parts, revision, written, body, stored_hash in ledger.rows(head.number):
            if number != head.number + 1:
                raise BrokenLedgerError(f"entry {head.number + 1} has been removed")
            head = Head(number, link(head.hash, number, written, body))
            if head.hash != stored_hash or not _is_filed_rightly(body, Key(*parts), revision):
                name = describe(Key(*parts), revision)
                raise BrokenLedgerError(f"entry {number}, {name}, has been changed")
        _check_provisional(ledger)
    return head


def _check_provisional(ledger: Ledger) -> None:
    query = select(provisional.c.body, *(provisional.c[name] for name in Key._fields))
    with ledger.database.transaction() as connection:
        for body, *parts in connection.execute(query).all():
            if not _is_filed_rightly(body, Key(*parts), None):
                raise BrokenLedgerError(f"{describe(Key(*parts), None)}, has been changed")


def _is_filed_rightly(body: str, key: Key, revision: int | None) -> bool:
    try:
        message = from_text(body)
    except msgspec.DecodeError:
        return False
    own_key, own_revision = key_of(message)
    return own_key == key and (revision in (None, own_revision) or isinstance(message, Settings))


def describe(key: Key, revision: int | None) -> str:
    """A provisional entry is filed under no revision."""
    what = f"{key.period} {key.kind}".strip()
    whose = "/".join(filter(None, (key.site, key.subject)))
    is_time = isinstance(key.start, int) and EARLIEST <= key.start < LATEST
    version = "provisional" if revision is None else f"revision {revision}"
    return f"the {what} of {whose}{f' from {iso(key.start)}' if is_time else ''}, {version}"
