"""The pieces of InfluxQL that the dashboards share."""

from collections.abc import Sequence
from decimal import Decimal

from metering.quantities import Column

NOW = "time > now() - 5m"
"""Data ages are written every ten seconds."""
ALARM_MEMORY = "1d"
"""Active alarms are written again as often; if nothing runs, they stay in view this long."""


def chosen(*tags: str, **variables: str) -> str:
    """Each tag matches the variable of its name, or the one given. `:regex` keeps names text."""
    pairs = {tag: tag for tag in tags} | variables
    return " AND ".join(f'"{tag}" =~ /^${{{name}:regex}}$/' for tag, name in pairs.items())


def converted(expression: str, unit: Column, stored: Column | None = None) -> str:
    """`expression` in `unit`. It is in SI, unless it is in `stored`."""
    stored = stored or Column("SI")
    factor, shift = stored.scale / unit.scale, unit.show(stored.offset)
    if abs(factor - 1) > 1e-12:
        expression = f"{expression} * {_number(factor)}"
    if abs(shift) > 1e-9:
        expression = f"{expression} {'+' if shift > 0 else '-'} {_number(abs(shift))}"
    return expression


def _number(value: float) -> str:
    """InfluxQL has no exponents."""
    return format(Decimal(f"{value:.10g}"), "f")


def in_force(
    fields: Sequence[str], period: str, where: str, by: str = "", measurement: str = "record"
) -> str:
    """A subquery of the version in force of each period, which is the one of the highest rank.

    Every zone's hours start on a quarter of an hour, so a group holds one period's versions.
    """
    groups = ", ".join(filter(None, [f"time({'1s' if period == 'calc' else '15m'})", by]))
    return (
        f"(SELECT max(rank), {', '.join(fields)} FROM {measurement} WHERE period = '{period}' "
        f"AND {where} AND $timeFilter GROUP BY {groups} fill(none))"
    )


def over_time(select: str, source: str, where: str = "", by: str = "") -> str:
    """Empty stretches are null, so that a plot shows missing data as a gap."""
    conditions = " AND ".join(filter(None, [where, "$timeFilter"]))
    groups = ", ".join(filter(None, ["time($__interval)", by]))
    return f"SELECT {select} FROM {source} WHERE {conditions} GROUP BY {groups} fill(null)"


SITES = 'SHOW TAG VALUES FROM "record", "link" WITH KEY = "site"'
"""Also those that have only history, and those that have no record yet."""


def tag_values(measurement: str, tag: str, where: str = "") -> str:
    condition = f" WHERE {where}" if where else ""
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}"{condition}'
