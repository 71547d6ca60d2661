"""Seeded random fields: wells feed pads, which feed a battery and a plant, over three sites."""

import random
from decimal import Decimal
from functools import cache

import pytest
from msgspec.structs import replace

from metering.allocation_messages import Measured, SystemDay
from metering.allocation_results import FIGURES, faults, in_units
from processors.allocation import reallocate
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

SEEDS = range(4)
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
        return {"pad": system("pad", ["a", "w"], ["east/far"], tickets=True)}
    if site == "east":
        return {"far": system("far", ["a", "b"])}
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
                received=at(day),
                site=site,
            )
        names = ["a", "b", "c", "d", "out", "fuel", "flare", "lift"]
        runs = {name: amount() if rng.random() < 0.95 else Measured() for name in names}
        gauges = {tank: (abs(amount()), rng.choice([None, abs(amount())])) for tank in tanks}
        whole = site_day(day, systems, runs, site=site, wells="w", tanks=gauges)
        if rng.random() < 0.1 or day == LAST_DAY - 1:
            yield replace(whole, as_of=at(day, 5))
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


@pytest.mark.parametrize("seed", SEEDS)
def test_order_repeats_and_restarts_change_nothing(seed):
    streams, expected = field(seed)
    rng = random.Random(seed)
    assert latest(outputs(shuffled(streams, rng), lambda: rng.random() < 0.3)) == expected
    assert any(found.revision for found in expected.values())


@pytest.mark.parametrize("seed", SEEDS)
def test_allocating_again_gives_what_the_stage_gave(seed):
    streams, expected = field(seed)
    again = latest(reallocate(message for messages in streams for message in messages))
    assert again == {key: replace(found, revision=0) for key, found in expected.items()}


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
