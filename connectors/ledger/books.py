"""The ledger as accounting sees it: a closed month stays as it was closed."""

import re
from bisect import bisect_right
from collections import defaultdict
from typing import TypeVar, Unpack

from connectors.ledger.entries import Head, Stored, key_of
from connectors.ledger.ledger import Entry, Ledger, Where, newest
from metering.errors import InputError
from metering.ledger_messages import Closure

_Message = TypeVar("_Message", bound=Stored)
_CURSOR_DIGITS = 12


class ClosedMonths:
    def __init__(self, ledger: Ledger) -> None:
        self._by_site: dict[str, list[Entry[Closure]]] = defaultdict(list)
        for entry in sorted(ledger.history(Closure), key=lambda entry: entry.message.start):
            self._by_site[entry.message.site].append(entry)

    def holding(self, site: str, time: int) -> Entry[Closure] | None:
        closures = self._by_site.get(site, [])
        place = bisect_right(closures, time, key=lambda entry: entry.message.start)
        return closures[place - 1] if place and time < closures[place - 1].message.end else None

    def open_from(self, site: str) -> int | None:
        """The start of the first month after all that are closed."""
        closures = self._by_site.get(site)
        return closures[-1].message.end if closures else None

    def came_after(self, message: Stored, number: int | None) -> bool:
        """Whether entry `number`, or a provisional one, came after its month was closed."""
        closure = self.holding(message.site, key_of(message)[0].start)
        return closure is not None and (number is None or number > closure.number)


def as_booked(
    ledger: Ledger, kind: type[_Message], since: int | None = None, **where: Unpack[Where]
) -> list[_Message]:
    """The latest revisions, but those of a closed month as it was closed.

    With `since`, only the final ones that were stored after that entry.
    """
    with ledger.transaction():
        closed = ClosedMonths(ledger)
        held = ledger.provisional(kind, **where) if since is None else []
        final = ledger.history(kind, after=since or 0, **where)
        if since:  # an original may be stored after its revision, which was handed over already
            revised = ledger.revised(kind, **where)
            keyed = ((entry, *key_of(entry.message)) for entry in final)
            final = [
                entry
                for entry, key, number in keyed
                if number or key not in revised or closed.holding(key.site, key.start)
            ]
    return newest(
        [message for message in held if not closed.came_after(message, None)]
        + [entry.message for entry in final if not closed.came_after(entry.message, entry.number)]
    )


def cursor_of(head: Head) -> str:
    return f"{head.number}-{head.hash[:_CURSOR_DIGITS]}"


def find_cursor(ledger: Ledger, cursor: str, option: str) -> int | None:
    """The number of the entry that a cursor, or a head of the chain, names; None if none."""
    found = re.fullmatch(r"0|([0-9]{1,18})-([0-9a-f]{12,64})", cursor.strip())
    if not found:
        raise InputError(f"{option}: {cursor!r} is not a cursor; give 0, or one that was printed")
    number = int(found[1] or 0)
    return number if not number or (ledger.hash_at(number) or "").startswith(found[2]) else None
