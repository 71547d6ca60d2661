"""A system's stock at a moment when its tanks were not gauged.

Between two gaugings, the oil that came in is their difference plus what went out. It is spread as
the sources' theoretical production was. After the last gauging it goes on at the same ratio, as in
43 CFR 3173.9(a)(2), where the weight is producing days.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from metering.allocation_messages import Standing
from metering.times import DAY, HOUR
from processors.allocation.facts import Day, Gauging, SiteFacts, Span, has_outlet

GAUGING_WINDOW = HOUR
"""A stock reading this near the end of a day is that day's closing stock."""
_SHORTEST_BASE = 20 * HOUR
"""Two gaugings that are closer, as before and after a truck is loaded, give no rate."""
_LONGEST_PROJECTION = 92 * DAY
_time = attrgetter("time")
Holder = tuple[str, str]
"""A system, and one of its tanks."""


class Stock(NamedTuple):
    volume: float
    standing: Standing
    basis: tuple[Gauging, ...] = ()
    """The gaugings that it is read from, or worked out from."""
    short: float = 0.0
    """How far below zero it worked out. Then a ticket or a gauging is probably wrong."""


class Stocks:
    """Of one site."""

    def __init__(self, facts: SiteFacts) -> None:
        self._facts = facts
        self._flows = cache(self._day_flows)

    def at(self, system: str, tanks: Iterable[str], time: int) -> dict[str, Stock]:
        bases = {tank: self._basis(tank, time) for tank in tanks}
        # A ticket does not say which tank it drew from, so each tank gives by its size.
        sizes = {
            tank: sum(one.volume for one in basis) / len(basis) + 1e-9
            for tank, basis in bases.items()
            if len(basis) == 2 or (basis and basis[0].time == time)
        }
        found = {}
        for tank, basis in bases.items():
            if not basis:
                found[tank] = Stock(0.0, "missing")
            elif len(basis) == 1:
                read = abs(basis[0].time - time) <= 1
                found[tank] = Stock(
                    basis[0].volume, basis[0].standing if read else "estimated", basis
                )
            else:
                share = sizes[tank] / sum(sizes.values())
                volume = self._worked_out((system, tank), basis[0], basis[1], time, share)
                found[tank] = Stock(max(volume, 0.0), "estimated", basis, max(-volume, 0.0))
        return found

    def reach(self, tank: str, span: Span, gauging_changed: bool) -> Span:
        """The time whose stock can depend on the facts of `span`."""
        progress = self._facts.progress
        start, end = span
        before = next(self._backwards(tank, start), None)
        if gauging_changed or next(self._forwards(tank, start), None):
            start = before.time if before else progress.first
        elif before is None:
            return span
        later = self._forwards(tank, end - 1)
        following = next(later, None)
        if following and any(one.time >= following.time + _SHORTEST_BASE for one in later):
            return start, following.time + 1
        return start, max(end, progress.reached)

    def _basis(self, tank: str, time: int) -> tuple[Gauging, ...]:
        earlier = self._backwards(tank, time)
        last = next(earlier, None)
        if last and last.time == time:
            return (last,)
        following = next(self._forwards(tank, time), None)
        if last is None or following:
            return tuple(filter(None, (last, following)))
        base = next((one for one in earlier if one.time <= last.time - _SHORTEST_BASE), None)
        return (base, last) if base else (last,)

    def _backwards(self, tank: str, time: int) -> Iterator[Gauging]:
        """From `time` itself."""
        facts = self._facts
        time = min(time, facts.progress.reached)
        while time >= facts.progress.first > 0:
            month = facts.calendar.span("month", time)
            found = facts.gaugings(tank, month)
            yield from reversed(found[: bisect_right(found, time, key=_time)])
            time = month[0] - 1

    def _forwards(self, tank: str, time: int) -> Iterator[Gauging]:
        """After `time`."""
        facts = self._facts
        time = max(time + 1, facts.progress.first)
        while 0 < time <= facts.progress.reached:
            month = facts.calendar.span("month", time)
            found = facts.gaugings(tank, month)
            yield from found[bisect_left(found, time, key=_time) :]
            time = month[1]

    def _worked_out(
        self, holder: Holder, first: Gauging, second: Gauging, time: int, share: float
    ) -> float:
        weight, gone = self._between(holder, first.time, second.time)
        came = second.volume - first.volume + share * gone
        origin = first
        if time > second.time:
            terms = self._facts.terms(time - 1).systems.get(holder[0])
            if terms is None or not has_outlet(terms):
                return second.volume  # nothing measures what leaves, so a rise has no limit
            origin, came, time = (
                second,
                max(came, 0.0),
                min(time, second.time + _LONGEST_PROJECTION),
            )
        weight_since, gone_since = self._between(holder, origin.time, time)
        if weight:
            part = weight_since / weight
        else:
            flowed = self._flowing(first.time, second.time)
            part = self._flowing(origin.time, time) / flowed if flowed else 0.0
        return origin.volume + came * part - share * gone_since

    def _flowing(self, start: int, end: int) -> int:
        return max(min(end, self._facts.retired_at or end) - start, 0)

    def _between(self, holder: Holder, start: int, end: int) -> tuple[float, float]:
        """Theoretical production, and what went out less what was received."""
        weight = gone = 0.0
        time = start
        while time < end:
            month = self._facts.calendar.span("month", time)
            for day, produced, metered, moved in self._flows(holder, month):
                if day.start < end and start < day.reached:
                    until = day.flowed_until if day.flowed_until > day.start else day.reached
                    part = max(min(end, until) - max(start, day.start), 0) / (until - day.start)
                    weight += produced * part
                    gone += metered * part + sum(out for at, out in moved if start <= at < end)
            time = month[1]
        return weight, gone

    def _day_flows(
        self, holder: Holder, month: Span
    ) -> list[tuple[Day, float, float, list[tuple[int, float]]]]:
        found = []
        for day in self._facts.days(month):
            systems = day.terms.systems  # the tank may have been in another on that day
            name = next((name for name in systems if holder[1] in systems[name].tanks), holder[0])
            if system := systems.get(name):
                sources, sales = (
                    [day.amount(one, system.product).amounts.get(system.product, 0.0) for one in of]
                    for of in (system.sources, system.sales)
                )
                # What a nested system delivers is not known yet, so time is the weight.
                produced = 0.0 if system.systems else sum(max(amount, 0.0) for amount in sources)
                moved = [(one, 1) for one in (*day.tickets(name), *day.transfers(name))]
                moved += [(one, -1) for _, one in day.receipts(name)]
                out = [(one.time, sign * one.figures.get("volume", 0.0)) for one, sign in moved]
                found.append((day, produced, sum(sales), out))
        return found
