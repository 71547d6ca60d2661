"""Times, amounts and exceptions in the words that explanations, statements and reports share."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from connectors.exports.exceptions import size_of
from metering.allocation_results import FIELD_UNITS
from metering.calendar import Calendar
from metering.ledger_messages import Doubt, Listed
from metering.quantities import UnitSystem, column
from metering.times import to_datetime

FIGURE_NAMES = {
    "theoretical": "Theoretical",
    "opening": "Opening stock",
    "corrected": "Corrected",
    "received": "Received",
    "recovered": "Recovered",
    "sales": "Sales",
    "fuel": "Fuel",
    "flare": "Flare",
    "transferred": "Transferred",
    "closing": "Closing stock",
    "lift": "Lift gas",
}
"""In the order of the balance."""


def figure(amount: float) -> str:
    return f"{amount:z,.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def status_of(listed: Listed, settled: Collection[str] = ()) -> str:
    if listed.id in settled:
        return "open at closing, settled since"
    return "accepted" if listed.acceptance else "open"


def subject_of(doubt: Doubt, home: str) -> str:
    return doubt.subject if doubt.site == home else f"{doubt.site}/{doubt.subject}"


def aligned(rows: Sequence[Sequence[str]], words: Iterable[int] = (0,)) -> Iterator[str]:
    """A table in plain text. The columns of `words` stand to the left, and numbers to the right."""
    widths, left = [max(map(len, cells)) for cells in zip(*rows, strict=True)], set(words)
    for row in rows:
        cells = (
            cell.ljust(width) if at in left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
            if width
        )
        yield "  ".join(cells).rstrip()


def indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" if line else "" for line in lines)


@dataclass(frozen=True)
class Wording:
    calendar: Calendar
    units: UnitSystem

    def time(self, time: int) -> str:
        return f"{to_datetime(time, self.calendar.zone):%Y-%m-%d %H:%M}"

    def date(self, time: int) -> str:
        return str(self.calendar.contract_date(time))

    def days(self, start: int, end: int) -> str:
        """The first and the last contract date."""
        first, last = self.date(start), self.date(max(start, end - 1))
        return first if first == last else f"{first} to {last}"

    def unit(self, product: str) -> str:
        if self.units == "metric":
            return "MJ" if product == "energy" else "Sm3"
        return FIELD_UNITS[product.partition("-")[0]][1]

    def shown(self, amount: float, product: str) -> float:
        return column(FIELD_UNITS[product.partition("-")[0]][0], self.units).show(amount)

    def amount(self, amount: float, product: str) -> str:
        return figure(self.shown(amount, product))

    def size(self, doubt: Doubt) -> str:
        """Empty if it is not known."""
        volume, quantity = size_of(doubt, self.units)
        if volume is None:
            return ""
        product = doubt.quantity.partition("_")[0]
        unit = f"{self.unit(product)} of {product}" if product in FIELD_UNITS else quantity
        return f"{figure(volume)} {unit}"
