"""Closing a site's contract month, and opening it again."""

from connectors.ledger import Ledger
from connectors.ledger.books import closed_months
from connectors.wall_clock import wall_clock
from metering.errors import InputError
from metering.ledger_messages import VERIFY_FAILED, Author, Listed
from processors.allocation.facts import Span
from processors.books.closing import closing_facts, reopening_facts
from processors.books.exceptions.listing import exceptions_of
from processors.books.posting import post


class Closing:
    def __init__(self, ledger: Ledger, site: str, month: Span, by: str) -> None:
        self._ledger, self._site, self._month, self._by = ledger, site, month, by
        self._now = wall_clock()

    @property
    def is_done(self) -> bool:
        return (
            closed_months(self._ledger, self._site).holding(self._site, self._month[0]) is not None
        )

    def open_exceptions(self) -> list[Listed]:
        """As they will be once the month is closed. Refuses a month that is not over."""
        ledger = self._ledger
        with ledger.rehearsal():
            post(ledger, closing_facts(ledger, self._site, self._month, self._by, self._now))
            listed = exceptions_of(ledger, self._site, *self._month)
        return [one for one in listed if one.acceptance is None]

    def close(self, seen: list[Listed] | None, *, strict: bool) -> tuple[list[Listed], str | None]:
        """Gives the open exceptions, and why the month stays open if it does.

        `seen` are those that a person has agreed to leave open.
        """
        ledger = self._ledger
        with ledger.transaction(write=True):
            if self.is_done:
                raise InputError("somebody else has closed the month meanwhile")
            listed = self.open_exceptions()
            if seen is not None and not {one.doubt for one in listed} <= {
                one.doubt for one in seen
            }:
                return listed, "its exceptions changed meanwhile; run the command again"
            if refusal := refusal_of(listed, strict=strict):
                return listed, refusal
            left_open = tuple(one.doubt for one in listed)
            post(
                ledger,
                closing_facts(ledger, self._site, self._month, self._by, self._now, left_open),
            )
        return listed, None


def refusal_of(listed: list[Listed], *, strict: bool) -> str | None:
    if any(one.doubt.kind == VERIFY_FAILED for one in listed):
        return "it fails verification; mend that, or accept the exception with `welltally accept`"
    if strict and listed:
        return "exceptions are open; settle them, or accept them with `welltally accept`"
    return None


def reopen(ledger: Ledger, site: str, month: Span | None, author: Author) -> Span:
    with ledger.transaction(write=True):
        month, facts = reopening_facts(ledger, site, month, author)
        post(ledger, facts, author)
    return month
