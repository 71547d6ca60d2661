"""Queries that find rows by their key, at a cost that does not grow with the history.

The index runs by kind, site, period and start. A range of starts is a short stretch of it only
when all three before it are named, so those that the caller leaves open are spelled out.

Building a statement takes ten times as long as running it. So each is built once for each set of
parameters that a search can have, and holds no values.
"""

from collections.abc import Callable
from functools import cache
from operator import eq, ge, gt, lt
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    ColumnElement,
    Connection,
    Executable,
    Integer,
    Result,
    Select,
    Subquery,
    Table,
    bindparam,
    case,
    func,
    literal,
    literal_column,
    select,
    text,
    union,
    union_all,
)

from connectors.ledger.entries import Key, Stored, kind_of
from connectors.ledger.reading import PACKED_ROWS, PLAIN_ROWS, ChainEntry, in_groups, read_entries
from connectors.ledger.schema import PERIODS, packed, plain, provisional, series
from metering.ledger_messages import Where
from metering.messages import Message, Record

_Given = frozenset[str]
"""The names of a search's parameters."""
_Conditions = list[ColumnElement[bool]]
_Query = Callable[[_Given], Executable]

_COMPARISONS: dict[str, tuple[str, Callable[[Any, Any], ColumnElement[bool]]]] = {
    **{name: (name, eq) for name in ("kind", "site", "subject", "period")},
    "sites": ("site", ColumnElement.in_),
    "start": ("start", ge),
    "end": ("start", lt),
    "after": ("number", gt),
}
"""For each parameter: the column, and how it must compare."""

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
_NEWEST_OF_SITES = (
    select(func.max(plain.c.number))
    .where(plain.c.kind == bindparam("kind"), plain.c.site.in_(bindparam("sites")))
    .group_by(plain.c.site)
)
_PACKED_FILING: dict[str, ColumnElement[Any]] = {
    "kind": literal(kind_of(Record)),
    "variant": literal(""),
    **dict(series.c.items()),
    **dict(packed.c.items()),
}


class Search:
    """The rows of one kind that match."""

    def __init__(self, connection: Connection, kind: type[Message], where: Where) -> None:
        self._connection, self._kind = connection, kind
        self._values = {name: value for name, value in where.items() if value is not None}
        self._values["kind"] = kind_of(kind)

    def entries(self, after: int) -> list[ChainEntry[Stored]]:
        values = self._sites() | self._series() | ({"after": after} if after else {})
        of_packed = self._run(_packed_rows, values).all() if "series" in values else []
        return read_entries(self._connection, self._run(_plain_rows, values).all(), of_packed)

    def provisional_bodies(self) -> list[str]:
        return [body for (body,) in self._run(_provisional_bodies, {}).all()]

    def filed(self, query: _Query, after: int = 0) -> Result[*tuple[Any, ...]]:
        """Run one of the queries over the final entries' keys. No figure is read."""
        return self._run(
            query, self._sites() | self._series() | ({"after": after} if after else {})
        )

    def outline(self, after: int, width: int) -> Result[*tuple[Any, ...]]:
        """By site, subject, stretch of time and example: the first and last start, and the count.

        A record's example is the entry that is its pattern. Other kinds have 0, and what is
        provisional has -1.
        """
        values = self._sites() | self._series() | ({"after": after} if after else {})
        return self._run(_outline, values | {"width": width, "of_records": self._kind is Record})

    def subjects(self) -> set[tuple[str, str]]:
        query = _record_subjects if self._kind is Record else _subjects
        return {(site, subject) for site, subject in self._run(query, self._sites())}

    def first_and_last(self) -> tuple[int, int] | None:
        """Of the entries' starts. Each stretch of an index is asked for its two ends."""
        named = self._values.get("site")
        sites = sites_with(self._connection, self._kind) if named is None else [named]
        found = [end for site in sites for end in self._run(_plain_ends, {"site": site}).one()]
        if self._kind is Record:
            found += self._run(_packed_ends, {}).one()
        starts = [start for start in found if start is not None]
        return (min(starts), max(starts)) if starts else None

    def _run(self, query: _Query, more: dict[str, Any]) -> Result[*tuple[Any, ...]]:
        values = self._values | more
        return self._connection.execute(query(frozenset(values)), values)

    def _sites(self) -> dict[str, Any]:
        """Lets the plain entries' index be used. A site may have only provisional figures."""
        given = self._values.keys()
        if given & {"site", "sites"} or given.isdisjoint({"period", "start", "end"}):
            return {}
        return {"plain_sites": sites_with(self._connection, self._kind)}

    def _series(self) -> dict[str, Any]:
        """Nothing if no packed entry can match."""
        ids = self._run(_series_ids, {}).scalars().all() if self._kind is Record else None
        return {"series": ids} if ids else {}


def sites_with(connection: Connection, kind: type[Message]) -> list[str]:
    return list(connection.scalars(_SITES, {"kind": kind_of(kind)}))


def newest_numbers(connection: Connection, kind: type[Message], sites: list[str]) -> list[int]:
    """Of each site's last plain entry of a kind."""
    return [
        number
        for some in in_groups(sites)
        for number in connection.scalars(_NEWEST_OF_SITES, {"kind": kind_of(kind), "sites": some})
    ]


@cache
def numbers(given: _Given) -> Executable:
    return select(_filings(given, "number"))


@cache
def numbers_in_order(given: _Given) -> Executable:
    found = _filings(given, "number")
    return select(found).order_by(found.c.number).execution_options(stream_results=True)


@cache
def _outline(given: _Given) -> Executable:
    width = bindparam("width", type_=BigInteger)

    def places(table: Table, whose: Table, example: ColumnElement[int]) -> Select[*tuple[Any, ...]]:
        stretch = (table.c.start // width).label("stretch")
        return select(*whose.c["site", "subject"], stretch, example.label("example"), table.c.start)

    own = case((bindparam("of_records", type_=Boolean), plain.c.number), else_=0)
    of_tables = [places(plain, plain, own).where(*_of_plain(given))]
    if "series" in given:
        of_packed = places(packed, series, packed.c.pattern).where(*_of_packed(given))
        of_tables.append(of_packed.join_from(packed, series, series.c.id == packed.c.series))
    if "after" not in given:
        held = places(provisional, provisional, literal_column("-1"))
        of_tables.append(held.where(*_matching(provisional, given)))
    *place, start = union_all(*of_tables).subquery().c
    return select(*place, func.min(start), func.max(start), func.count()).group_by(*place)


@cache
def lowest_number(given: _Given) -> Executable:
    # Without the sum, the database may walk along the chain until one matches.
    return select(func.min(_filings(given, "number").c.number + 0))


@cache
def census_by_subject(given: _Given) -> Executable:
    """Each table is counted by itself, since its index then spares the sorting of every row."""

    def counted(table: Table, whose: str) -> Select[*tuple[Any, ...]]:
        originals = func.count().filter(table.c.revision == literal_column("0")).label("originals")
        highest = func.max(table.c.revision).label("highest")
        return select(table.c[whose], originals, highest).group_by(table.c[whose])

    of_tables = [counted(plain, "subject").where(*_of_plain(given))]
    if "series" in given:
        own = counted(packed, "series").where(*_of_packed(given)).subquery()
        named = select(series.c.subject, own.c.originals, own.c.highest)
        of_tables.append(named.join_from(own, series, series.c.id == own.c.series))
    subject, originals, highest = union_all(*of_tables).subquery().c
    return select(subject, func.sum(originals).cast(Integer), func.max(highest)).group_by(subject)


@cache
def revisions_with_keys(given: _Given) -> Executable:
    found = _filings(given, "revision", *Key._fields)
    return select(found).where(found.c.revision > 0)


@cache
def count_of_originals(given: _Given) -> Executable:
    return select(func.count()).where(_filings(given, "revision").c.revision == 0)


@cache
def _plain_rows(given: _Given) -> Executable:
    return PLAIN_ROWS.where(*_of_plain(given))


@cache
def _packed_rows(given: _Given) -> Executable:
    return PACKED_ROWS.where(*_of_packed(given))


@cache
def _provisional_bodies(given: _Given) -> Executable:
    return select(provisional.c.body).where(*_matching(provisional, given))


@cache
def _series_ids(given: _Given) -> Executable:
    return select(series.c.id).where(*_matching(series, given))


@cache
def _subjects(given: _Given, *others: Select[Any, Any]) -> Executable:
    return union(
        select(plain.c.site, plain.c.subject).where(*_of_plain(given)),
        select(provisional.c.site, provisional.c.subject).where(*_matching(provisional, given)),
        *others,
    )


@cache
def _record_subjects(given: _Given) -> Executable:
    first, _ = _ends_of_series(given)
    in_use = *_matching(series, given), first.is_not(None)
    return _subjects(given, select(series.c.site, series.c.subject).where(*in_use))


@cache
def _plain_ends(given: _Given) -> Executable:
    stretches = [[]] if "period" in given else [[plain.c.period == one] for one in PERIODS]
    matching = _matching(plain, given)
    return select(*(end for stretch in stretches for end in _ends(plain, matching + stretch)))


@cache
def _packed_ends(given: _Given) -> Executable:
    first, last = _ends_of_series(given)
    query = select(func.min(first), func.max(last)).select_from(series)
    return query.where(*_matching(series, given))


def _filings(given: _Given, *names: str) -> Subquery:
    """The named columns of the matching entries, plain and packed."""
    of_plain = select(*plain.c[names]).where(*_of_plain(given))
    if "series" not in given:
        return of_plain.subquery()
    of_packed = select(*(_PACKED_FILING[name] for name in names)).where(*_of_packed(given))
    of_packed = of_packed.select_from(packed.outerjoin(series, series.c.id == packed.c.series))
    return union_all(of_plain, of_packed).subquery()


def _ends_of_series(given: _Given) -> list[ColumnElement[Any]]:
    return _ends(packed, [packed.c.series == series.c.id, *_matching(packed, given)])


def _ends(table: Table, conditions: _Conditions) -> list[ColumnElement[Any]]:
    start = table.c.start
    query = select(start).where(*conditions).limit(literal_column("1"))
    return [query.order_by(order).scalar_subquery() for order in (start, start.desc())]


def _of_plain(given: _Given) -> _Conditions:
    conditions = _matching(plain, given)
    if "period" not in given and given & {"start", "end"}:
        conditions.append(plain.c.period.in_([literal(period) for period in PERIODS]))
    if "plain_sites" in given:
        conditions.append(plain.c.site.in_(bindparam("plain_sites")))
    return conditions


def _of_packed(given: _Given) -> _Conditions:
    # The numbers go into the statement itself: there may be more than it can have parameters.
    ids = bindparam("series", type_=Integer, expanding=True, literal_execute=True)
    return [packed.c.series.in_(ids), *_matching(packed, given)]


def _matching(table: Table, given: _Given) -> _Conditions:
    """A condition for each parameter whose column the table has."""
    return [
        compare(table.c[column], bindparam(name))
        for name, (column, compare) in _COMPARISONS.items()
        if name in given and column in table.c
    ]
