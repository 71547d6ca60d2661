"""The entries and definitions behind an explanation, and who gave them."""

from collections import defaultdict
from collections.abc import Iterator

from dashboards.wording import Wording, counted, indented
from metering.allocation_messages import Entry
from processors.books.explanation.model import Explanation, Fact

_MOST_OF_A_KIND = 12
_MOST_VERSIONS = 4


def fact_lines(explanation: Explanation, words: Wording) -> Iterator[str]:
    """Where there are many of a kind, only those with a history keep a line of their own."""
    fluids = {
        (one.site, one.system): one.working.fluid for one in explanation.accounts if one.working
    }
    closed = {one.site: one.closing.written for one in explanation.accounts if one.closing}
    groups: dict[tuple[str, str, str], list[Fact]] = defaultdict(list)
    for fact in explanation.facts:
        if fact.used or fact.entry.kind != "stock" or _has_history(fact):
            groups[fact.entry.kind, fact.entry.subject, fact.site].append(fact)
    for (kind, subject, site), facts in sorted(groups.items()):
        party = facts[0].entry.party
        fluid = fluids.get((site, subject)) or fluids.get((site, party), "oil")
        yield f"{kind}, {subject}" + ("" if site == explanation.site else f" at {site}")
        listed = facts
        if len(facts) > _MOST_OF_A_KIND:
            yield from indented(_folded(facts, words))
            listed = [fact for fact in facts if _has_history(fact) or _late(fact, closed)]
            if listed:
                yield f"  Of these, {len(listed):,} changed, withdrawn or late:"
        for fact in listed[:_MOST_OF_A_KIND]:
            yield from indented(_fact(fact, fluid, closed.get(site), words))
        if len(facts) > _MOST_OF_A_KIND:
            yield "  `welltally audit` and `welltally export entries` list them all."


def _has_history(fact: Fact) -> bool:
    return len(fact.versions) > 1 or not fact.entry.accepted


def _late(fact: Fact, closed: dict[str, int]) -> bool:
    return fact.site in closed and fact.versions[-1].written > closed[fact.site]


def _folded(facts: list[Fact], words: Wording) -> Iterator[str]:
    groups: dict[tuple[str, bool], list[Entry]] = defaultdict(list)
    for fact in facts:
        groups[fact.entry.by, fact.used].append(fact.entry)
    for (by, used), own in groups.items():
        days = words.days(own[0].time, own[-1].time + 1)
        yield f"{days}: {counted(len(own), 'row')} by {by}{'' if used else ' (not used)'}"


def _fact(fact: Fact, fluid: str, closed: int | None, words: Wording) -> Iterator[str]:
    def described(entry: Entry, written: int) -> str:
        when = words.time(entry.time)
        if entry.kind in ("hours", "volume"):
            when = words.days(entry.time, entry.until or entry.time + 1)
        parts = [entry.number and f"no. {entry.number}", entry.party]
        parts += _figures(entry, fluid, words)
        parts += ["" if entry.accepted else "rejected" if entry.kind == "test" else "withdrawn"]
        note = ", after closing" if closed and written > closed else ""
        note += entry.note and f"; note: {entry.note}"
        given = ", ".join(filter(None, parts))
        return f"{when}: {given}; by {entry.by}, taken in {words.time(written)}{note}"

    *earlier, last = fact.versions
    yield described(*last) + ("" if fact.used else " (not used)")
    for version in reversed(earlier[-_MOST_VERSIONS:]):
        yield f"  it replaced {described(*version)}"
    if len(earlier) > _MOST_VERSIONS:
        yield f"  and {counted(len(earlier) - _MOST_VERSIONS, 'earlier version')}"


def _figures(entry: Entry, fluid: str, words: Wording) -> Iterator[str]:
    for name, amount in entry.figures.items():
        if name == "hours":
            yield f"{amount:.7g} h"
        else:
            product = fluid if name == "volume" else name
            unit = words.unit(product) + ("/d" if entry.kind == "test" else "")
            yield f"{name} {words.amount(amount, product)} {unit}"


def definition_lines(explanation: Explanation, words: Wording) -> Iterator[str]:
    for site, subject, start, by, reason, written in explanation.definitions:
        at = "" if site == explanation.site else f" at {site}"
        author = f", by {by}: {reason}" if by else ""
        if subject:
            yield f"From {words.date(start)}: a dated change of {subject}{at}{author}"
        else:
            taken = f"as taken in {words.time(written)}" if written else "of an earlier release"
            yield f"From {words.date(start)}: the site file{at} {taken}{author}"
