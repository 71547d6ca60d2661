"""A preview's differences in groups: the meters' sums, production, and all that follows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from dashboards.console.words import quantity_name
from processors.corrections.rounding import rounding_limit

_MOST_IN_VIEW = 30
_MOST_FOLDED = 300


class ShownDifference(Protocol):
    @property
    def subject(self) -> str: ...
    @property
    def month(self) -> str: ...
    @property
    def source(self) -> str: ...
    @property
    def owner(self) -> str: ...
    @property
    def figure(self) -> str: ...
    @property
    def before(self) -> float: ...
    @property
    def after(self) -> float: ...


class DifferenceRow(NamedTuple):
    group: str
    name: str
    before: float
    after: float


class Differences(NamedTuple):
    groups: dict[str, list[DifferenceRow]]
    left_out: int
    """So many smaller ones."""


def grouped(
    records: Sequence[ShownDifference], allocation: Sequence[ShownDifference]
) -> tuple[Differences, Differences, Differences]:
    def is_production(one: ShownDifference) -> bool:
        return " corrected," in one.figure and not one.owner

    production = [one for one in allocation if is_production(one)]
    others = [one for one in allocation if not is_production(one)]
    rounding = rounding_limit(one.after - one.before for one in allocation)
    return (
        _largest(records, _of_meter, _MOST_FOLDED),
        _largest(production, _of_source, _MOST_IN_VIEW, rounding),
        _largest(others, _of_source, _MOST_FOLDED, rounding),
    )


def _of_meter(one: ShownDifference) -> DifferenceRow:
    group = f"Meter {one.subject}, in the changed time of {one.month}"
    if one.figure == "missing_s":
        return DifferenceRow(group, "Missing, h", one.before / 3600, one.after / 3600)
    name = quantity_name(one.figure)
    return DifferenceRow(group, name[0].upper() + name[1:], one.before, one.after)


def _of_source(one: ShownDifference) -> DifferenceRow:
    name = f"{one.source}, of which {one.owner}" if one.owner else one.source
    return DifferenceRow(
        f"System {one.subject}, {one.month}: {one.figure}", name, one.before, one.after
    )


def _largest(
    found: Sequence[ShownDifference],
    row: Callable[[ShownDifference], DifferenceRow],
    most: int,
    rounding: float = 0,
) -> Differences:
    rows = [row(one) for one in found if one.before != one.after]
    large = (one for one in rows if abs(one.after - one.before) > rounding)
    kept = set(sorted(large, key=lambda one: -abs(one.after - one.before))[:most])
    groups: dict[str, list[DifferenceRow]] = {}
    for one in (one for one in rows if one in kept):
        groups.setdefault(one.group, []).append(one)
    return Differences(groups, len(rows) - len(kept))
