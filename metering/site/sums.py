"""Runs that are sums of other runs: station totals, and meters by difference."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from metering.documents import Section, suggest
from metering.errors import InputError
from metering.site.timeline import Timeline
from metering.times import HOUR, iso

if TYPE_CHECKING:
    from metering.site.model import Site

Parts: TypeAlias = dict[str, int]
"""Metered runs, each with 1 if it is added or -1 if it is subtracted."""
MOST_LEVELS = 10


class SumRun(Section):
    """A station total, or a meter by difference. It takes none of the other runs' keys."""

    kind: Literal["sum"] = Field(description="`sum`.")
    add: tuple[str, ...] = Field(min_length=1, description="The runs to add. They may be sums.")
    subtract: tuple[str, ...] = Field((), description="The runs to subtract.")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        name, count = Counter((*self.add, *self.subtract)).most_common(1)[0]
        if count > 1:
            raise InputError(f"{name!r} is listed twice; keep one")
        return self


def is_sum(table: object) -> bool:
    return isinstance(table, dict) and table.get("kind") == "sum"


class SumsAt:
    """A site's sums at one time, written out in metered runs."""

    def __init__(self, sums: Mapping[str, Timeline[SumRun]], time: int) -> None:
        self._sums, self._time = sums, time
        self._parts: dict[str, Parts] = {}

    def parts(self, name: str, within: tuple[str, ...] = ()) -> Parts:
        """Of any run. One that is both added and subtracted drops out."""
        if name not in self._sums:
            return {name: 1}
        if name in within:
            raise InputError(f"sums are parts of each other in a ring: {', '.join(within)}")
        if len(within) >= MOST_LEVELS:
            raise InputError(f"sums of sums go at most {MOST_LEVELS} deep; list the meters")
        if name not in self._parts:
            run, path = self._sums[name].at(self._time), (*within, name)
            counts = self.counts(run.add, path)
            counts.subtract(self.counts(run.subtract, path))
            self._parts[name] = {part: count for part, count in counts.items() if count}
        return self._parts[name]

    def counts(self, names: Iterable[str], within: tuple[str, ...] = ()) -> Counter[str]:
        """How often each metered run counts in the total of these."""
        counts: Counter[str] = Counter()
        for name in names:
            counts.update(self.parts(name, within))
        return counts


def change_times(sums: Mapping[str, Timeline[SumRun]]) -> list[int]:
    return sorted({start for timeline in sums.values() for start in timeline.starts})


def runs_behind(site: "Site", names: Iterable[str]) -> list[str]:
    """These runs and, for a sum, all that it is ever made of."""
    found = list(dict.fromkeys(names))
    for name in found:
        for run in site.sums[name].settings if name in site.sums else ():
            found += [part for part in (*run.add, *run.subtract) if part not in found]
    return found


def check_sums(site: "Site", file: str) -> None:
    moments = [SumsAt(site.sums, time) for time in change_times(site.sums)]
    for check in (_check_names, _check_parts):
        for name in site.sums:
            try:
                check(site, name, moments)
            except InputError as error:
                raise InputError(f"{file}: runs.{name}: {error}") from None


def _check_names(site: "Site", name: str, _: list[SumsAt]) -> None:
    calendar, known = site.header.calendar, [*site.runs, *site.sums]
    for start in site.sums[name].starts[1:]:
        if start != (hour := calendar.floor(start, HOUR)):
            raise InputError(
                "a sum is made by the hour, so a change's `at` must be a whole hour, such as "
                + iso(hour, calendar.zone)
            )
    for run in site.sums[name].settings:
        for part in (*run.add, *run.subtract):
            if part not in site.runs and part not in site.sums:
                raise InputError(f"there is no run {part!r} under [runs]; {suggest(part, known)}")


def _check_parts(site: "Site", name: str, moments: list[SumsAt]) -> None:
    for parts in (moment.parts(name) for moment in moments):
        if twice := [part for part, count in parts.items() if abs(count) > 1]:
            raise InputError(f"{twice[0]!r} would count twice, through a sum; keep one")
        if 1 not in parts.values():
            raise InputError("all that it adds is subtracted again; check `add` and `subtract`")
    metered = (run for run in runs_behind(site, [name]) if run in site.runs)
    products = {site.runs[run].first.main_product(): run for run in metered}
    if len(products) > 1:
        mixed = " and ".join(f"{run!r} measures {product}" for product, run in products.items())
        raise InputError(f"{mixed}; make a sum for each product")
