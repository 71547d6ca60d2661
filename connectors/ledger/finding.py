"""Conditions that find rows by their key, at a cost that does not grow with the history.

The index runs by kind, site, period and start. A range of starts is a short stretch of it only
when all three before it are named, so those that the caller leaves open are spelled out.
"""

from typing import TypedDict

from sqlalchemy import ColumnElement, Connection, Table, text

from connectors.ledger.entries import kind_of
from connectors.ledger.schema import PERIODS, entries
from metering.messages import Message

# Hops from each site to the next. DISTINCT would read every entry.
_SITES = text("""
    WITH RECURSIVE sites (name) AS (
        SELECT min(site) FROM entries WHERE kind = :kind
        UNION ALL
        SELECT (SELECT min(site) FROM entries WHERE kind = :kind AND site > name)
        FROM sites WHERE name IS NOT NULL
    )
    SELECT name FROM sites WHERE name IS NOT NULL
""")


class Where(TypedDict, total=False):
    """Which entries to read: those that begin from `start` and before `end`. None is any."""

    site: str | None
    subject: str | None
    period: str | None
    start: int | None
    end: int | None


def sites_of(connection: Connection, kind: type[Message], where: Where) -> list[str]:
    site = where.get("site")
    return list(connection.scalars(_SITES, {"kind": kind_of(kind)})) if site is None else [site]


def periods_of(where: Where) -> tuple[str, ...]:
    period = where.get("period")
    return PERIODS if period is None else (period,)


def matching(
    connection: Connection, table: Table, kind: type[Message], where: Where
) -> list[ColumnElement[bool]]:
    column = table.c
    conditions = [column.kind == kind_of(kind)]
    for name in ("site", "subject", "period"):
        if (value := where.get(name)) is not None:
            conditions.append(column[name] == value)
    start, end = where.get("start"), where.get("end")
    if start is not None:
        conditions.append(column.start >= start)
    if end is not None:
        conditions.append(column.start < end)
    if table is entries:
        if where.get("period") is None and (start, end) != (None, None):
            conditions.append(column.period.in_(PERIODS))
        if where.get("site") is None and (start, end, where.get("period")) != (None, None, None):
            conditions.append(column.site.in_(sites_of(connection, kind, where)))
    return conditions
