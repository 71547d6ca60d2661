"""Conditions that find rows by their key, at a cost that does not grow with the history.

The index runs by kind, site, period and start. A range of starts is a short stretch of it only
when all three before it are named, so those that the caller leaves open are spelled out.
"""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Subquery,
    Table,
    bindparam,
    func,
    literal,
    select,
    text,
    union_all,
)

from connectors.ledger.entries import kind_of
from connectors.ledger.schema import PERIODS, packed, plain, provisional, series
from metering.ledger_messages import Where
from metering.messages import Message, Record

# Hops from each site to the next. DISTINCT would read every entry.
_SITES = text("""
    WITH RECURSIVE sites (name) AS (
        SELECT min(site) FROM plain_entries WHERE kind = :kind
        UNION ALL
        SELECT (SELECT min(site) FROM plain_entries WHERE kind = :kind AND site > name)
        FROM sites WHERE name IS NOT NULL
    )
    SELECT name FROM sites WHERE name IS NOT NULL
""")
_PACKED_FILING: dict[str, ColumnElement[Any]] = {
    "kind": literal(kind_of(Record)),
    "variant": literal(""),
    **dict(series.c.items()),
    **dict(packed.c.items()),
}


def matching(
    connection: Connection, table: Table, kind: type[Message], where: Where
) -> list[ColumnElement[bool]]:
    """For the plain entries, or the provisional ones."""
    conditions = [table.c.kind == kind_of(kind), *_named(table, where), *_in_range(table, where)]
    if table is plain:
        has_range = where.get("start") is not None or where.get("end") is not None
        if where.get("period") is None and has_range:
            conditions.append(plain.c.period.in_(PERIODS))
        if where.get("site") is None and (has_range or where.get("period") is not None):
            conditions.append(plain.c.site.in_(_sites(connection, kind)))
    return conditions


def matching_packed(
    connection: Connection, kind: type[Message], where: Where
) -> list[ColumnElement[bool]] | None:
    """None if no packed entry can match."""
    if kind is not Record:
        return None
    ids = connection.scalars(select(series.c.id).where(*_named(series, where))).all()
    return [among(packed.c.series, ids), *_in_range(packed, where)] if ids else None


def among(column: ColumnElement[int], numbers: Iterable[int]) -> ColumnElement[bool]:
    """The numbers go into the statement itself: there may be more than it can have parameters."""
    return column.in_(bindparam(None, list(numbers), expanding=True, literal_execute=True))


def filings(connection: Connection, kind: type[Message], where: Where, *names: str) -> Subquery:
    """The named columns of the matching entries, plain and packed. No figure is read."""
    of_plain = select(*plain.c[names]).where(*matching(connection, plain, kind, where))
    if (conditions := matching_packed(connection, kind, where)) is None:
        return of_plain.subquery()
    of_packed = select(*(_PACKED_FILING[name] for name in names)).where(*conditions)
    of_packed = of_packed.select_from(packed.outerjoin(series, series.c.id == packed.c.series))
    return union_all(of_plain, of_packed).subquery()


def subjects_of(connection: Connection, kind: type[Message], where: Where) -> set[tuple[str, str]]:
    queries = [
        select(table.c.site, table.c.subject).where(*matching(connection, table, kind, where))
        for table in (plain, provisional)
    ]
    if kind is Record:
        first, _ = _ends(packed, [packed.c.series == series.c.id, *_in_range(packed, where)])
        in_use = first.is_not(None)
        queries.append(
            select(series.c.site, series.c.subject).where(*_named(series, where), in_use)
        )
    rows = (row for query in queries for row in connection.execute(query.distinct()))
    return {(site, subject) for site, subject in rows}


def first_and_last(
    connection: Connection, kind: type[Message], where: Where
) -> tuple[int, int] | None:
    """Of the matching entries' starts. Each stretch of an index is asked for its two ends."""
    site, period = where.get("site"), where.get("period")
    found: list[int | None] = []
    for one_site in _sites(connection, kind) if site is None else [site]:
        for one_period in PERIODS if period is None else [period]:
            stretch = where | Where(site=one_site, period=one_period)
            ends = _ends(plain, matching(connection, plain, kind, stretch))
            found += connection.execute(select(*ends)).one()
    if kind is Record:
        first, last = _ends(packed, [packed.c.series == series.c.id, *_in_range(packed, where)])
        query = select(func.min(first), func.max(last)).select_from(series)
        found += connection.execute(query.where(*_named(series, where))).one()
    starts = [start for start in found if start is not None]
    return (min(starts), max(starts)) if starts else None


def _ends(table: Table, conditions: list[ColumnElement[bool]]) -> list[ColumnElement[Any]]:
    start = table.c.start
    query = select(start).where(*conditions).limit(1)
    return [query.order_by(order).scalar_subquery() for order in (start, start.desc())]


def _sites(connection: Connection, kind: type[Message]) -> list[str]:
    return list(connection.scalars(_SITES, {"kind": kind_of(kind)}))


def _named(table: Table, where: Where) -> list[ColumnElement[bool]]:
    named = (name for name in ("site", "subject", "period") if where.get(name) is not None)
    return [table.c[name] == where.get(name) for name in named]


def _in_range(table: Table, where: Where) -> list[ColumnElement[bool]]:
    conditions = []
    if (start := where.get("start")) is not None:
        conditions.append(table.c.start >= start)
    if (end := where.get("end")) is not None:
        conditions.append(table.c.start < end)
    return conditions
