"""Which of a month's exceptions bear on some sources."""

from collections import defaultdict
from collections.abc import Collection

from metering.allocation_messages import SystemDay
from metering.ledger_messages import Listed
from processors.allocation.facts import Place, Span
from processors.books.exceptions.listing import exceptions_of, id_of
from processors.books.explanation.model import Doubts
from processors.books.facts import Facts, StoredSite


def doubts_about(
    facts: Facts, site: StoredSite, month: Span, sources: Collection[tuple[str, str | None]]
) -> Doubts:
    """`sources` are each a system and a source in it, or None for all.

    Every system that feeds or is fed by theirs bears on them too, since all share one outlet.
    """
    sites = facts.group(site)
    versions: dict[Place, list[SystemDay]] = defaultdict(list)
    known = {(name, run) for name, one in sites.items() for run in one.runs}
    for name, linked in sites.items():
        for terms in {id(day.terms): day.terms for day in linked.days(month)}.values():
            known |= {(name, well) for well in terms.wells}
            for system, version in terms.systems.items():
                versions[name, system].append(version)

    def parts(places: Collection[Place], *roles: str) -> set[Place]:
        return set(places) | {
            (place[0], name)
            for place in places
            for version in versions.get(place, ())
            for role in roles
            for name in getattr(version, role)
        }

    links = {
        (parent, child)
        for parent, own in versions.items()
        for version in own
        for child in version.systems.values()
    }
    above = {(site.site, system) for system, _ in sources}
    for _ in links:
        above |= {parent for parent, child in links if child in above}
    tree = set(above)
    for _ in links:
        tree |= {child for parent, child in links if parent in tree}

    own = parts(above, "sales", "fuel", "flare", "tanks")
    for system, source in sources:
        place = site.site, system
        own |= {(site.site, source)} if source else parts([place], "members")
        own |= {(site.site, v.lift[source]) for v in versions.get(place, ()) if source in v.lift}
    others = parts(tree, "members", "tanks") - own
    unrelated = (known | parts(list(versions), "members", "tanks")) - own - others

    found, homes = Doubts(), {name for name, _ in above}
    for name in sorted({name for name, _ in tree} & sites.keys()):
        listed, names = exceptions_of(site.store, name, *month), sites[name].names(month)
        still = {one.id for one in listed}
        for one in (
            *listed,
            *(one for one in _left_open(sites[name], month) if one.id not in still),
        ):
            place = name, names.get(one.doubt.subject, one.doubt.subject)
            if place in unrelated:
                continue
            (found.own if place not in others and name in homes else found.of_others).append(one)
            if one.id not in still:
                found.settled.add(one.id)
    return found


def _left_open(site: StoredSite, month: Span) -> list[Listed]:
    closing = site.closings.holding(site.site, month[0])
    doubts = closing.closure.exceptions if closing else ()
    return [Listed(id_of(doubt, site.calendar), doubt, None) for doubt in doubts]
