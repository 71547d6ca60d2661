"""How much of a change in rate over upstream pressure is due to temperature and the fluid.

Figures are natural logarithms, so a small difference of two is a relative one.
"""

from collections.abc import Mapping, Sequence
from statistics import median

import msgspec

DENSITY, LIQUID = "density", "liquid"
_LEAST_FOLLOWED = 1 / 3
"""Of the tolerance. To follow less would let the effects' noise explain a drift bit by bit."""


class SteadyHour(msgspec.Struct, array_like=True):
    start: int
    ratio: float
    """Rate over upstream absolute pressure; at one temperature, if the choke has its own."""
    pressure: float
    rate: float = 0.0
    """In Sm3/s, and no logarithm."""
    effects: dict[str, float] = {}
    """How far temperature and the fluid may each move the ratio, from an arbitrary zero."""
    check_meters: dict[str, float] = {}
    """The same ratio by each run that checks this one."""
    wetness: float = 1.0
    """The share of the liquid's effect that a gas stream feels."""

    def explicable_since(self, earlier: "SteadyHour") -> tuple[float, float]:
        """The least and the most that the effects can have moved the ratio.

        The gas at the meter is the gas at the choke, so its density counts in full. The others
        are estimates, often from instruments far from the choke: each counts up to its size.
        """
        moves = {k: x - earlier.effects[k] for k, x in self.effects.items() if k in earlier.effects}
        certain = moves.pop(DENSITY, 0.0)
        if LIQUID in moves:
            moves[LIQUID] *= max(self.wetness, earlier.wetness)
        return (
            certain + sum(min(x, 0.0) for x in moves.values()),
            certain + sum(max(x, 0.0) for x in moves.values()),
        )


def typical(hours: Sequence[SteadyHour]) -> SteadyHour:
    return SteadyHour(
        hours[0].start,
        median(hour.ratio for hour in hours),
        median(hour.pressure for hour in hours),
        effects=medians([hour.effects for hour in hours]),
        check_meters=medians([hour.check_meters for hour in hours]),
        wetness=median(hour.wetness for hour in hours),
    )


def medians(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: median(table[name] for table in tables if name in table) for name in names}


class Baseline(msgspec.Struct):
    """What a choke gave at first, and what temperature and the fluid have made of that since."""

    first: SteadyHour
    followed: SteadyHour
    explained: float = 0.0
    """The part of the change from `first` to `followed` that was put down to the effects."""

    @classmethod
    def of(cls, hours: Sequence[SteadyHour]) -> "Baseline":
        first = typical(hours)
        return cls(first, first)

    def difference(self, now: SteadyHour, side: int = 0) -> float:
        """What the effects leave of the change, with the meter given the benefit of the doubt.

        It gets none on the `side` on which it is in alarm, so that no estimate ends an alarm.
        """
        least, most = self._explicable(now)
        change = now.ratio - self.first.ratio
        if side:
            return change - (least if side > 0 else most)
        return change - _within(change, least, most)

    def difference_of(self, check_meter: str, now: SteadyHour) -> float | None:
        if check_meter not in self.first.check_meters.keys() & now.check_meters:
            return None
        change = now.check_meters[check_meter] - self.first.check_meters[check_meter]
        return change - _within(change, *self._explicable(now))

    def follow(self, now: SteadyHour, tolerance: float) -> None:
        """Settle what the effects have done so far, so that they cannot hide a later fault."""
        least, most = self._explicable(now)
        if most - least > _LEAST_FOLLOWED * tolerance:
            self.followed, self.explained = now, _within(now.ratio - self.first.ratio, least, most)

    def _explicable(self, now: SteadyHour) -> tuple[float, float]:
        # Never more than their whole move, or effects that go to and fro would explain any drift.
        whole = now.explicable_since(self.first)
        least, most = now.explicable_since(self.followed)
        return _within(self.explained + least, *whole), _within(self.explained + most, *whole)


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
