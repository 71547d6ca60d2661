"""What an export covers, and how its times are shown."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

from connectors.ledger import Ledger
from connectors.ledger.books import as_booked
from connectors.ledger.entries import Stored
from connectors.ledger.ledger import Where, newest
from metering.calendar import Calendar, Period
from metering.documents import suggest
from metering.errors import InputError
from metering.ledger_messages import Adjustment
from metering.quantities import UnitSystem
from metering.times import from_datetime, iso
from metering.wire import EARLIEST, LATEST

_Message = TypeVar("_Message", bound=Stored)
_UTC = Calendar(ZoneInfo("UTC"))
_iso = lru_cache(maxsize=65536)(iso)


def parse_time(text: str, calendar: Calendar, option: str) -> int:
    """A date is the start of that contract day. A time without an offset is in the site's zone."""
    time = _moment(text.strip(), calendar, option)
    return min(max(time, EARLIEST), LATEST)


def _moment(text: str, calendar: Calendar, option: str) -> int:
    try:
        if len(text) <= len("2026-03-02"):
            return calendar.day_start(date.fromisoformat(text))
        moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option}: {text!r} is not a time; write 2026-03-02 or 2026-03-02T14:30+01:00"
        ) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=calendar.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"{option}: the clocks change at {text}; add the offset")
    return from_datetime(moment)


def parse_month(text: str, calendar: Calendar) -> tuple[int, int]:
    try:
        return calendar.span("month", calendar.day_start(date.fromisoformat(f"{text.strip()}-01")))
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a month; write it like 2026-03") from None


def month_name(start: int, calendar: Calendar) -> str:
    return f"{calendar.contract_date(start):%Y-%m}"


def choose_site(ledger: Ledger, site: str | None) -> tuple[str, Calendar]:
    """The named site, or the only one."""
    calendars = ledger.calendars()
    if not calendars:
        raise InputError(f"{ledger.database.name} holds no site yet; run one first")
    if site is None and len(calendars) == 1:
        [site] = calendars
    if site is None or site not in calendars:
        problem = "say which site" if site is None else f"the ledger has no site {site!r}"
        raise InputError(f"--site: {problem}; {suggest(site or '', calendars)}")
    return site, calendars[site]


@dataclass(frozen=True)
class Selection:
    site: str | None = None
    subject: str | None = None
    period: Period | None = None
    start: str | None = None
    end: str | None = None
    since: int | None = None
    """Only what became final after this entry."""
    restated: bool = False
    """Closed months with their later corrections."""
    all_revisions: bool = False
    units: UnitSystem = "metric"


class Reader:
    """A selection of a ledger. Each site's calendar gives its range and shows its times."""

    def __init__(self, ledger: Ledger, selection: Selection) -> None:
        self.ledger = ledger
        self.selection = selection
        self._calendars = ledger.calendars()
        if selection.site is not None:
            choose_site(ledger, selection.site)

    def check_subject(self, kind: type[Stored], table: str) -> None:
        """A mistyped name must not pass for no volume. `table` is the site file's."""
        name, site = self.selection.subject, self.selection.site
        if name is None:
            return
        documents = (found for key, found in self.ledger.sites().items() if site in (None, key))
        known = {subject for document in documents for subject in document.get(table, ())}
        if name not in known:
            known |= {subject for _, subject in self.ledger.subjects(kind, site=site)}
        if name not in known:
            hint = suggest(name, known) if known else "it has none"
            raise InputError(f"--run: {name!r} is not among the ledger's {table}; {hint}")

    def calendar(self, site: str) -> Calendar:
        return self._calendars.get(site, _UTC)

    def time(self, site: str, time: int | None) -> str | None:
        if time is None or not EARLIEST <= time < LATEST:
            return None
        return _iso(time, self.calendar(site).zone)

    def span(self, site: str) -> tuple[int | None, int | None]:
        start, end = (
            None if text is None else parse_time(text, self.calendar(site), option)
            for text, option in ((self.selection.start, "--from"), (self.selection.end, "--to"))
        )
        if start is not None and end is not None and start >= end:
            raise InputError("--to is the first moment left out, so it must come after --from")
        return start, end

    def reaches(self, site: str, start: int, end: int | None) -> bool:
        """Whether what lasts from `start` to `end`, or still, lies partly in the range."""
        first, stop = self.span(site)
        return (stop is None or start < stop) and (first is None or end is None or end > first)

    def booked(self, period: Period) -> list[Adjustment]:
        """The adjustments to show beside the figures of the months that they are booked in."""
        chosen = self.selection
        if period != "month" or chosen.restated or chosen.all_revisions or chosen.since is not None:
            return []
        return self.of_any_time(Adjustment)

    def figures(self, kind: type[_Message], period: Period) -> list[_Message]:
        """Of a kind that closing a month locks: those that begin in the range."""
        chosen, found = self.selection, []
        for where in self._ranges():
            where["period"] = period
            if chosen.all_revisions:
                history = self.ledger.history(kind, after=chosen.since or 0, **where)
                found += [entry.message for entry in history]
            elif not chosen.restated:
                found += as_booked(self.ledger, kind, chosen.since, **where)
            elif chosen.since is None:
                found += self.ledger.latest(kind, **where)
            else:
                found += self._newest(kind, where)
        return found

    def beginning(self, kind: type[_Message]) -> list[_Message]:
        return [message for where in self._ranges() for message in self._newest(kind, where)]

    def of_any_time(self, kind: type[_Message]) -> list[_Message]:
        return self._newest(kind, Where(site=self.selection.site, subject=self.selection.subject))

    def _newest(self, kind: type[_Message], where: Where) -> list[_Message]:
        history = self.ledger.history(kind, after=self.selection.since or 0, **where)
        return newest(entry.message for entry in history)

    def _ranges(self) -> Iterator[Where]:
        chosen = self.selection
        if chosen.start is None and chosen.end is None:
            yield Where(site=chosen.site, subject=chosen.subject)
            return
        for site in [chosen.site] if chosen.site else sorted(self._calendars):
            start, end = self.span(site)
            yield Where(site=site, subject=chosen.subject, start=start, end=end)
