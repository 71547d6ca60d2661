"""Checking that the chain is as it was written."""

import msgspec

from connectors.ledger.entries import Head, Key, from_text, key_of, link
from connectors.ledger.ledger import Ledger
from metering.messages import Settings
from metering.times import iso
from metering.wire import EARLIEST, LATEST


class BrokenLedgerError(OSError):
    """Stored data is wrong; `problem` names the first entry or record that is."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"the ledger fails verification: {problem}")


def check_chain(ledger: Ledger) -> Head:
    """Redo every hash, and check that each entry is filed under its own key."""
    head = Head()
    with ledger.transaction():
        for number, *parts, revision, written, body, stored_hash in ledger.rows():
            if number != head.number + 1:
                raise BrokenLedgerError(f"entry {head.number + 1} has been removed")
            head = Head(number, link(head.hash, number, written, body))
            if head.hash != stored_hash or not _is_filed_rightly(body, Key(*parts), revision):
                name = describe(Key(*parts), revision)
                raise BrokenLedgerError(f"entry {number}, {name}, has been changed")
    return head


def _is_filed_rightly(body: str, key: Key, revision: int) -> bool:
    try:
        message = from_text(body)
    except msgspec.DecodeError:
        return False
    own_key, own_revision = key_of(message)
    return own_key == key and (own_revision == revision or isinstance(message, Settings))


def describe(key: Key, revision: int) -> str:
    what = f"{key.period} {key.kind}".strip()
    whose = "/".join(filter(None, (key.site, key.subject)))
    is_time = isinstance(key.start, int) and EARLIEST <= key.start < LATEST
    return (
        f"the {what} of {whose}{f' from {iso(key.start)}' if is_time else ''}, revision {revision}"
    )
