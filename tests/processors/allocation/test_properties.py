"""Seeded random fields: wells feed pads, which feed a battery and a plant, over three sites."""

import random
from collections import Counter
from decimal import Decimal
from functools import cache

import pytest
from msgspec.structs import replace

from metering.allocation_messages import SystemDay
from metering.allocation_results import FIGURES, faults, in_units
from processors.books.facts import Facts
from processors.books.verification import _allocation_faults, months_of
from tests.processors.allocation.days import (
    CALENDAR,
    at,
    column,
    entered,
    entry,
    latest,
    outputs,
    site_day,
)
from tests.seeds import SEEDS

FIRST_DAY, LAST_DAY = 24, 63
CHILDREN = {"battery": "battery", "south/pad": "pad", "east/far": "far"}


def systems_of(site, day, fluid):
    def system(name, sources, nested=(), **more):
        places = {child: tuple(["north", *child.split("/")][-2:]) for child in nested}
        gas = {"fuel": ("fuel",), "flare": ("flare",), "lift": {sources[0]: "lift"}}
        more |= gas if fluid == "gas" else {"tanks": (f"{name}-tank",)}
        owners = {sources[0]: {"x": 1 / 3, "y": 2 / 3} if day < 40 else {"x": 0.1, "z": 0.9}}
        return SystemDay(
            product=fluid, sources=(*sources, *nested), systems=places, owners=owners, **more
        )

    if site == "south":
        return {"pad": system("pad", ["a", "w"], ["east/far"], tickets=True, part_of="north/top")}
    if site == "east":
        return {"far": system("far", ["a", "b"], part_of="north/top")}
    return {
        "top": system("top", ["a"], ["south/pad", *["battery"] * (day > 35)], sales=("out",)),
        "battery": system("battery", ["b", "w", *["c"] * (day < 45)], sales=("d",), tickets=True),
    }


def stream(site, fluid, rng):
    def amount():
        return rng.choice([0, -rng.random(), *[rng.uniform(0, 500)] * 5])

    first = FIRST_DAY + rng.randint(-3, 3)
    for day in range(first, LAST_DAY):
        systems = systems_of(site, day, fluid)
        tanks = [tank for system in systems.values() for tank in system.tanks]
        if rng.random() < 0.2:
            when = at(day - rng.randint(-2, 12), rng.choice([0, 7]))
            yield entered(
                day,
                entry("ticket", rng.choice(list(systems)), when, str(day % 5), volume=day * 1.1),
                entry("test", "w", when, **{fluid: abs(amount())}),
                *(entry("stock", tank, when, volume=abs(amount())) for tank in tanks),
                site=site,
            )
        names = ["a", "b", "c", "d", "out", "fuel", "flare", "lift"]
        runs = {name: amount() if rng.random() < 0.95 else {} for name in names}
        gauges = {tank: (abs(amount()), rng.choice([None, abs(amount())])) for tank in tanks}
        whole = site_day(day, systems, runs, site=site, wells="w", tanks=gauges)
        if rng.random() < 0.1 or day == LAST_DAY - 1:
            yield site_day(day, systems, runs, site=site, wells="w", tanks=gauges, as_of=at(day, 5))
        if day < LAST_DAY - 1:
            yield whole


@cache
def field(seed):
    rng, fluid = random.Random(seed), "gas" if seed == 0 else "oil"
    streams = [list(stream(site, fluid, rng)) for site in ("east", "south", "north")]
    return streams, latest(outputs(message for messages in streams for message in messages))


def shuffled(streams, rng):
    """Sites interleave, and now and then one sends its last few messages again."""
    places = [0] * len(streams)
    while going := [n for n, place in enumerate(places) if place < len(streams[n])]:
        n = rng.choice(going)
        for _ in range(min(rng.choice([1, 3, 30]), len(streams[n]) - places[n])):
            yield streams[n][places[n]]
            places[n] += 1
        if rng.random() < 0.2:
            places[n] = max(places[n] - 3, 0)


def figures(results):
    """How often a period was revised depends on the order; what it ends as must not."""
    return {key: replace(one, revision=0, by="", reason="") for key, one in results.items()}


def allocate_whole_months_again(ledger):
    counts = Counter()
    for name in ("north", "south", "east"):
        facts = Facts(ledger)
        for month in months_of(facts.site(name)):
            assert list(_allocation_faults(facts, facts.site(name), month, counts)) == []
    assert counts["allocations redone"] > 140


@pytest.mark.parametrize("seed", SEEDS)
def test_order_and_repeats_change_nothing_and_whole_months_give_the_same(seed):
    streams, expected = field(seed)
    found = outputs(shuffled(streams, random.Random(seed)), allocate_whole_months_again)
    assert figures(latest(found)) == figures(expected)
    assert any(found.revision for found in expected.values())


def exact(share):
    figures = {name: Decimal(str(getattr(share, name))) for name in FIGURES}
    assert all(figure == round(figure, 3) for figure in figures.values())
    gone = figures["sales"] + figures["fuel"] + figures["flare"]
    assert figures["opening"] + figures["corrected"] - gone == figures["closing"] >= 0
    return figures


def assert_adds_up(parts, whole):
    figures = [exact(part) for part in parts]
    assert {name: sum(part[name] for part in figures) for name in FIGURES} == exact(whole)


@pytest.mark.parametrize("units", ["metric", "field"])
@pytest.mark.parametrize("seed", SEEDS)
def test_owners_add_up_to_sources_and_sources_to_systems(seed, units):
    for found in field(seed)[1].values():
        assert list(faults(found)) == []
        shown = in_units(found, units)
        assert_adds_up(shown.lines, shown.total)
        for line in shown.lines:
            if line.owners:
                assert_adds_up(line.owners.values(), line)


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_is_lost_between_systems_or_between_periods(seed):
    results = field(seed)[1]
    handed_down = 0
    for (system, product, period, start), found in results.items():
        for line in found.lines:
            child = results.get((CHILDREN.get(line.source), product, period, start))
            if line.nested and child and (period == "day" or child.system != "battery"):
                assert child.total.sales == line.corrected
                handed_down += 1
        opens_month = found.end == CALENDAR.span("month", found.end)[0]
        after = results.get((system, product, period, found.end))
        if after and period == "month":
            assert after.total.opening == results[system, product, "day", found.end].total.opening
        if after and (period == "month" or not opens_month):
            closing, opening = column(found, "closing"), column(after, "opening")
            assert {s: v for s, v in closing.items() if v} == {
                s: v for s, v in opening.items() if v
            }
    assert handed_down > 60
