"""Who did something, and why, as the audit trail keeps it."""

from metering.errors import InputError
from metering.ledger_messages import Author


def statement_of(text: str, flag: str) -> str:
    words = " ".join(text.split())
    if not words.isprintable() or not 0 < len(words) <= 500:
        raise InputError(f"{flag}: the audit trail needs 1 to 500 printable characters")
    return words


def author_of(by: str, reason: str, *, optional: bool = False) -> Author:
    """`optional` is about the reason."""
    who = statement_of(by, "--by")
    return Author(who, "" if optional and not reason.strip() else statement_of(reason, "--reason"))
