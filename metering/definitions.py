"""A site's systems, wells and tanks as dated facts, and as they stand on one day."""

from bisect import bisect_right
from collections.abc import Mapping
from operator import itemgetter
from typing import TypeAlias, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from metering.allocation_messages import SystemDay
from metering.calendar import Calendar
from metering.message_base import Message
from metering.site.model import fingerprint

_Terms = TypeVar("_Terms")
Dated: TypeAlias = dict[str, list[tuple[int, _Terms]]]
"""By name: each version, and the time from which it holds."""


class WellTerms(msgspec.Struct, kw_only=True, omit_defaults=True):
    on_stream: str | None = None
    test_valid_s: float | None = None
    per_gas: dict[str, float] = {}
    """Energy and components in a standard m3 of its gas, by product."""


class TankTerms(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The keys of `[tanks]`, in SI."""

    level: str | None = None
    strapping: tuple[tuple[float, float], ...] = ()
    temperature: float | str | None = None
    oil_density: float | None = None
    water_cut: float = 0.0


class SumTerms(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A sum, written out in metered runs: 1 for each that is added, and -1 if subtracted."""

    parts: dict[str, int]
    product: str
    """The total that holds its main product, such as `gas_sm3`."""
    quantities: tuple[str, ...]
    """Those that every part measures."""
    rated: bool = False
    """Whether any part states an uncertainty."""
    net: bool = False
    """Whether it subtracts only flow in the other direction, so may well be negative."""
    by: str = ""
    reason: str = ""

    @property
    def subtracts(self) -> bool:
        return -1 in self.parts.values()

    @property
    def table(self) -> dict[str, object]:
        add, subtract = ([run for run in self.parts if self.parts[run] == s] for s in (1, -1))
        return {"kind": "sum", "add": add, "subtract": subtract}

    @property
    def id(self) -> str:
        return fingerprint(self.table)


class Terms(msgspec.Struct):
    """The definitions of one day."""

    systems: dict[str, SystemDay]
    wells: dict[str, WellTerms]
    tanks: dict[str, TankTerms]

    def renamed(self, names: Mapping[str, str]) -> "Terms":
        def keyed(table: Mapping[str, _Terms]) -> dict[str, _Terms]:
            return {names.get(name, name): value for name, value in table.items()}

        systems = {
            name: replace(
                system,
                sources=tuple(keyed(dict.fromkeys(system.sources))),
                lift=keyed(system.lift),
                owners=keyed(system.owners),
                opening_shares=keyed(system.opening_shares),
            )
            for name, system in self.systems.items()
        }
        return Terms(systems, keyed(self.wells), self.tanks)


class Definitions(Message, tag="definitions", kw_only=True):
    """What a site file says, for the contract days from `start` to `end`.

    Where several cover a day, the one that was stored last holds. The fields from `timezone` on
    are of the site's whole life, and are read from the last one of all.
    """

    id: str
    start: int
    end: int | None = None
    systems: Dated[SystemDay | None]
    """None while a system is not active."""
    wells: Dated[WellTerms]
    tanks: Dated[TankTerms]
    of_format_1: bool = False
    """A day that format 1 stored has definitions of its own, which come first."""
    by: str = ""
    reason: str = ""
    timezone: str
    contract_hour: int
    base: tuple[float, float]
    """Base pressure in Pa and temperature in K."""
    clocked_from: int | None
    """Since when the site has had tags. Without any, its entries say which days have passed."""
    renamed: dict[str, tuple[str, int]] = {}
    """For a well's former name: its name now, and until when it had the former."""
    linked: tuple[str, ...] = ()
    """Every other site that its systems have ever named."""
    sums: Dated[SumTerms | None] = {}
    """None while there is no such sum."""
    sums_changed: tuple[int, int] | None = None
    """The hours to which these definitions applied a site file's sums."""

    @property
    def calendar(self) -> Calendar:
        return Calendar(ZoneInfo(self.timezone), self.contract_hour)

    def covers(self, time: int) -> bool:
        return self.start <= time and (self.end is None or time < self.end)

    def change_times(self) -> list[int]:
        tables = (self.systems, self.wells, self.tanks)
        return sorted({time for table in tables for dated in table.values() for time, _ in dated})

    def every_system(self) -> list[SystemDay]:
        return [system for dated in self.systems.values() for _, system in dated if system]

    def at(self, time: int) -> Terms:
        systems = {name: system for name, system in _at(self.systems, time).items() if system}
        return Terms(systems, _at(self.wells, time), _at(self.tanks, time))

    def newest_sum(self, run: str) -> SumTerms | None:
        """None for a run that has never been a sum."""
        return next((terms for _, terms in reversed(self.sums.get(run, ())) if terms), None)

    def names_until(self, end: int) -> dict[str, str]:
        """For each name of a renamed well, the one that it bears in the month ending at `end`."""
        borne = {now: now for now, _ in self.renamed.values()}
        for old, (now, until) in sorted(self.renamed.items(), key=lambda item: -item[1][1]):
            if until >= end:
                borne[now] = old
        return borne | {old: borne[now] for old, (now, _) in self.renamed.items()}


def version_at(dated: list[tuple[int, _Terms]], time: int) -> _Terms:
    return dated[bisect_right(dated, time, key=itemgetter(0)) - 1][1]


def _at(table: Dated[_Terms], time: int) -> dict[str, _Terms]:
    return {name: version_at(dated, time) for name, dated in table.items()}
