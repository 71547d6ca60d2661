"""Why did this well get this volume?

The month is worked out again by the allocator's own functions, and set beside what the ledger has.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from metering.allocation_messages import Allocation
from processors.allocation.facts import Place, Span
from processors.allocation.periods import allocate_month, tally_month
from processors.allocation.sharing import Opening
from processors.books.allocator import opening_of, results_of
from processors.books.explanation.doubts import doubts_about
from processors.books.explanation.model import Account, Explanation, Revision
from processors.books.explanation.provenance import definitions_behind, facts_behind
from processors.books.explanation.working import SystemWorking
from processors.books.facts import Facts, StoredSite
from processors.books.store import Store

_Key: TypeAlias = tuple[str, str, str]
"""Site, system and product."""
_Focus: TypeAlias = dict[Place, list[str] | None]
"""By system, the sources to explain. None is all."""


def explain(
    store: Store, site: str, name: str, month: Span, *, whole_systems: bool = False
) -> Explanation | None:
    """None if the name is in no system in that month. A meter or tank stands for its system.

    With `whole_systems`, every source that shares an outlet with it is explained too.
    """
    facts = Facts(store)
    known = facts.site(site)
    if known is None:
        return None
    names, books = known.names(month), _Books(facts, known, month)
    name = names.get(name, name)
    own = books.systems_of(name)
    if not own:
        return None
    focus = books.with_parents(own)
    if whole_systems:
        focus = books.with_children(focus)
    accounts = [one for place, sources in focus.items() for one in books.accounts(place, sources)]
    by_site = [
        (books.sites[at], [one for one in accounts if one.site == at])
        for at in dict.fromkeys(one.site for one in accounts)
    ]
    sources: list[tuple[str, str | None]] = [(at[1], None) for at in own if own[at] is None]
    sources += [(system, one) for (_, system), listed in own.items() for one in listed or ()]
    return Explanation(
        site=site,
        name=name,
        other_names=sorted(other for other, now in names.items() if now == name != other),
        month=month,
        calendar=known.calendar,
        accounts=accounts,
        facts=[one for at, of in by_site for one in facts_behind(at, month, of)],
        definitions=[one for at, of in by_site for one in definitions_behind(at, month, of)],
        doubts=doubts_about(facts, known, month, sources),
    )


def allocated_names(store: Store, site: str, month: Span) -> set[str]:
    results = results_of(store, [site], "month", *month)
    return {name for one in results for name in (one.system, *(line.source for line in one.lines))}


class _Books:
    """One month of the sites that feed each other."""

    def __init__(self, facts: Facts, site: StoredSite, month: Span) -> None:
        self._site, self._span, self.sites = site, month, facts.group(site)
        store = site.store
        self._month, before = tally_month(self.sites, month), opening_of(store, self.sites, month)
        self._opening = Opening(before, {at: one.names(month) for at, one in self.sites.items()})
        results = allocate_month(self._month, before)
        self._worked = {_key(one): one for one in results if one.period == "month"}
        self._standing = {_key(one): one for one in results_of(store, self.sites, "month", *month)}
        self._revisions: dict[_Key, list[Revision]] = defaultdict(list)
        self._as_closed: dict[_Key, Allocation] = {}
        for at, one in self.sites.items():
            closing = one.closings.holding(at, month[0])
            for stored in store.history(
                Allocation, site=at, period="month", start=month[0], end=month[1]
            ):
                self._revisions[_key(stored.message)].append(
                    Revision(stored.message, stored.written)
                )
                if closing and stored.number < closing.number:
                    self._as_closed[_key(stored.message)] = stored.message
        self._results = [
            result
            for results in (self._worked, self._standing, self._as_closed)
            for result in results.values()
            if result.lines
        ]
        self._links = {
            (place, source, child)
            for systems in self._month.tallies.values()
            for place, days in systems.items()
            for day in days
            for source, child in day.system.systems.items()
            if day.tree.parents.get(child) == place
        }

    def systems_of(self, name: str) -> _Focus:
        site, names = self._site.site, self._site.names(self._span)
        found: _Focus = {}
        for result in sorted((one for one in self._results if one.site == site), key=_key):
            place = site, result.system
            borne = [
                line.source for line in result.lines if names.get(line.source, line.source) == name
            ]
            if result.system == name:
                found = {place: None} | found
            elif borne:
                found[place] = sorted({*borne, *(found.get(place) or ())})
        return found or {
            (site, system): None
            for day in self._site.days(self._span)
            for system, terms in day.terms.systems.items()
            if name in (*terms.members, *terms.tanks)
            and any((one.site, one.system) == (site, system) for one in self._results)
        }

    def with_parents(self, own: _Focus) -> _Focus:
        """A nested system's sales are explained by its line in the system above."""
        focus = dict(own)
        for _ in self._links:
            for parent, source, child in sorted(self._links):
                if child in focus and (sources := focus.get(parent, [])) is not None:
                    focus[parent] = sorted({*sources, source})
        return focus

    def with_children(self, focus: _Focus) -> _Focus:
        whole: _Focus = dict.fromkeys(focus)
        for _ in self._links:
            whole |= {child: None for parent, _, child in sorted(self._links) if parent in whole}
        return whole

    def accounts(self, place: Place, sources: list[str] | None) -> Iterator[Account]:
        site = self.sites[place[0]]
        products = {one.product for one in self._results if (one.site, one.system) == place}
        for product in sorted(products, key=lambda name: ("-" in name, name == "energy", name)):
            key, working = (*place, product), None
            if result := self._worked.get(key):
                days = self._month.tallies[product][place]
                working = SystemWorking(site, result, days, self._opening).of(sources)
            yield Account(
                site=site.site,
                system=place[1],
                product=product,
                sources=sources,
                closing=site.closings.holding(site.site, self._span[0]),
                as_closed=self._as_closed.get(key),
                standing=self._standing.get(key),
                revisions=self._revisions[key],
                working=working,
            )


def _key(result: Allocation) -> _Key:
    return result.site, result.system, result.product
