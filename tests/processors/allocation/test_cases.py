"""Small cases, each worked out by hand from API 20.1, 1.9.7 to 1.9.9 and 1.15."""

import pytest
from msgspec.structs import replace

from metering.allocation_messages import UNALLOCATED, SystemDay
from metering.allocation_results import faults, in_units
from metering.messages import Event
from tests.processors.allocation.days import (
    at,
    column,
    entered,
    entry,
    latest,
    outputs,
    site_day,
)

PLAIN = SystemDay(product="oil", sources=("a", "b"), sales=("lact",))
TANKED = replace(PLAIN, tanks=("t",))


def result(inputs, day=0, period="day", system="top", product="oil"):
    return latest(outputs(inputs))[system, product, period, at(day)]


def test_stock_carries_forward_and_the_month_is_allocated_from_its_totals():
    top = {"top": replace(TANKED, opening_shares={"b": 1.0})}
    days = [
        site_day(0, top, {"a": 330, "b": 110, "lact": 400}, tanks={"t": (100, 100)}),
        site_day(1, top, {"a": 0, "b": 60, "lact": 150}, tanks={"t": (100, 0)}),
    ]
    first, second, month = result(days), result(days, 1), result(days, period="month")
    assert column(first, "sales") == {"a": 240, "b": 160}
    assert column(first, "closing") == column(second, "opening") == {"a": 60, "b": 40}
    assert column(second, "sales") == {"a": 60, "b": 90}
    assert column(month, "corrected") == {"a": 297, "b": 153}
    assert column(month, "sales") == {"a": 297, "b": 253}
    assert (month.balance_factor, month.quality, month.as_of) == (0.9, "partial", at(2))
    assert (first.provisional, first.as_of, first.quality) == (True, None, "good")


def test_sales_without_theoretical_production_are_unallocated():
    found = result([site_day(0, {"top": PLAIN}, {"a": 0, "lact": 12.5})])
    assert column(found, "sales") == {"a": 0, "b": 0, UNALLOCATED: 12.5}
    assert (found.unallocated_sales, found.balance_factor, found.missing) == (12.5, None, ("b",))


def test_a_negative_reading_takes_no_share():
    found = result([site_day(0, {"top": PLAIN}, {"a": -5, "b": 10, "lact": 9})])
    assert column(found, "theoretical") == {"a": -5, "b": 10}
    assert column(found, "corrected") == {"a": 0, "b": 9}


def test_a_loss_from_the_tank_is_borne_by_those_who_held_it():
    top = {"top": replace(TANKED, opening_shares={"b": 1.0})}
    found = result([site_day(0, top, {"a": 1, "b": 0, "lact": 0}, tanks={"t": (50, 48)})])
    assert column(found, "corrected") == {"a": 0, "b": -2}


def test_a_source_that_leaves_still_sells_its_stock():
    later = {"top": replace(TANKED, sources=("b",))}
    days = [
        site_day(0, {"top": TANKED}, {"a": 30, "b": 10, "lact": 0}, tanks={"t": (0, 40)}),
        site_day(1, later, {"b": 20, "lact": 30}, tanks={"t": (40, 30)}),
    ]
    assert column(result(days, 1), "sales") == {"a": 15, "b": 15}


def test_a_well_gives_its_latest_accepted_test_for_its_hours():
    book = entered(
        0,
        entry("test", "a", at(-40), oil=10),
        entry("test", "a", at(-3), oil=48),
        entry("test", "a", at(-1), oil=999, accepted=False),
        entry("test", "a", at(1, 9), oil=96),
        entry("test", "b", at(-40), oil=24),
        entry("hours", "a", at(0), hours=12),
    )
    wells = {"wells": {"a": 24.0, "b": 6.0}, "valid": {"b": 40.5 * 86400}}
    inputs = [book, *(site_day(n, {"top": PLAIN}, {"lact": 1}, **wells) for n in (0, 1))]
    assert column(result(inputs), "theoretical") == {"a": 24, "b": 6}
    assert column(result(inputs, 1), "theoretical") == {"a": 96, "b": 6}
    assert (result(inputs).estimated, result(inputs, 1).estimated) == ((), ("b",))


def test_a_well_without_hours_flows_all_day_and_one_without_a_test_is_missing():
    spring = 86  # the clocks go forward in this contract day
    book = entered(0, entry("test", "a", at(0), oil=24))
    found = result([book, site_day(spring, {"top": PLAIN}, {"lact": 1}, wells="ab")], spring)
    assert column(found, "theoretical") == {"a": 23, "b": 0}
    assert (found.estimated, found.missing, found.quality) == ((), ("b",), "incomplete")


def test_stock_read_only_at_the_ends_of_the_month():
    book = entered(
        0, entry("stock", "t", at(0, -0.2), volume=10), entry("stock", "t", at(31, 0.5), volume=41)
    )
    days = [site_day(n, {"top": TANKED}, {"a": 1, "b": 1, "lact": 1}) for n in range(31)]
    month = result([book, *days], period="month")
    assert (month.total.corrected, month.quality, month.provisional) == (62, "good", False)
    assert result([book, *days], 5).estimated == ("t",)
    assert result(days, period="month").missing == ("t",)


def test_a_late_ticket_is_a_new_revision_and_a_corrected_one_counts_once():
    top = {"top": replace(PLAIN, sales=(), tickets=True)}
    inputs = [site_day(n, top, {"a": 1, "b": 3}) for n in range(33)]
    for sequence, volume in enumerate([80, 40, 40]):
        ticket = entry("ticket", "top", at(29, 3), "T-1", volume=volume)
        inputs.append(entered(sequence, ticket))
    month = result(inputs, period="month")
    assert (month.revision, column(month, "sales")) == (2, {"a": 10, "b": 30})
    assert result(inputs, 28).revision == 0
    void = entry("ticket", "top", at(29, 3), "T-1", accepted=False)
    assert result([*inputs, entered(3, void)], period="month").total.sales == 0


def test_an_entry_counts_however_late_it_comes():
    top = {"top": replace(PLAIN, tickets=True)}
    inputs = [site_day(n, top, {"a": 1, "b": 1, "lact": 0}) for n in range(30, 121)]
    inputs.append(entered(0, entry("ticket", "top", at(30), "T-1", volume=8)))
    assert result(inputs, period="month").total.sales == 8


def test_owners_split_a_source_and_a_sale_of_interest_counts_from_its_day():
    def owned(**owners):
        return {"top": replace(PLAIN, owners={"a": owners})}

    days = [
        site_day(0, owned(x=0.75, y=0.25), {"a": 40, "b": 0, "lact": 40}),
        site_day(1, owned(y=1.0), {"a": 60, "b": 0, "lact": 50}),
    ]
    owners = result(days, period="month").lines[0].owners
    assert {name: share.sales for name, share in owners.items()} == {"x": 27, "y": 63}


def test_gas_by_volume_energy_and_component_with_fuel_flare_and_lift():
    def gas(volume, heat, methane):
        return {"gas": volume, "energy": volume * heat, "C1": methane}

    system = replace(
        PLAIN,
        product="gas",
        by=("volume", "energy", "component"),
        fuel=("fuel",),
        flare=("flare",),
        lift={"a": "lift"},
    )
    runs = {
        "a": gas(800, 40, 0.8),
        "b": gas(400, 35, 1.0),
        "lift": gas(200, 30, 1.0),
        "lact": gas(800, 38, 0.9),
        "fuel": gas(100, 38, 0.9),
        "flare": gas(50, 38, 0.9),
    }
    day = [site_day(0, {"top": system}, runs)]
    volume = result(day, product="gas")
    assert column(volume, "theoretical") == {"a": 600, "b": 400}
    assert column(volume, "lift") == {"a": 200, "b": 0}
    assert column(volume, "corrected") == {"a": 570, "b": 380}
    assert [column(volume, use)["a"] for use in ("sales", "fuel", "flare")] == [480, 60, 30]
    assert column(result(day, product="energy"), "sales") == {"a": 19760, "b": 10640}
    assert column(result(day, product="gas-C2"), "corrected") == {"a": 95, "b": 0}
    assert in_units(volume, "field").total.sales == 28.252  # 800 m3 is 28,251.7 ft3

    runs["b"] = 400
    day = [site_day(0, {"top": system}, runs)]
    assert result(day, product="gas").missing == ()
    assert result(day, product="energy").missing == result(day, product="gas-C1").missing == ("b",)


PLANT = {"top": replace(PLAIN, sources=("a", "south/pad"), systems={"south/pad": ("south", "pad")})}
PAD = {"pad": SystemDay(product="oil", sources=("p", "q"), sales=("out",), part_of="north/top")}
NORTH = site_day(0, PLANT, {"a": 100, "lact": 270})
SOUTH = site_day(0, PAD, {"p": 30, "q": 90, "out": 200}, site="south")
WARMER = site_day(0, PAD, {"out": 200}, site="south", base=(101325.0, 288.71))


def test_a_silent_site_is_named_and_the_day_settles_when_it_comes():
    waiting = result([NORTH])
    assert (waiting.missing, waiting.as_of) == (("south/pad",), at(1))
    settled = result([NORTH, SOUTH])
    assert (settled.missing, settled.as_of, settled.revision) == ((), None, 0)
    assert column(settled, "corrected") == {"a": 90, "south/pad": 180}
    assert column(result([NORTH, SOUTH], system="pad"), "sales") == {"p": 45, "q": 135}


def test_a_nested_system_without_an_outlet_meter_delivers_what_it_did_not_store():
    pad = {"pad": replace(PAD["pad"], sales=(), tanks=("t",))}
    south = site_day(0, pad, {"p": 60, "q": 180}, tanks={"t": (0, 40)}, site="south")
    assert column(result([NORTH, south], system="pad"), "corrected") == {"p": 55, "q": 165}


@pytest.mark.parametrize(
    ("inputs", "why"),
    [
        ([NORTH, WARMER], "base conditions differ"),
        ([site_day(0, {"top": PLAIN}), SOUTH], "no system lists it"),
    ],
)
def test_a_site_that_cannot_be_added_in_is_reported(inputs, why):
    (event,) = [found for found in outputs(inputs) if isinstance(found, Event)]
    assert why in event.detail
    assert {key[0] for key in latest(outputs(inputs))} == {"top"}


def test_a_pause_gives_a_provisional_day_that_the_closed_day_replaces():
    paused = site_day(0, {"top": PLAIN}, {"a": 1, "b": 1, "lact": 2}, as_of=at(0, 12))
    closed = site_day(0, {"top": PLAIN}, {"a": 2, "b": 2, "lact": 4})
    assert (result([paused]).quality, result([paused]).total.sales) == ("partial", 2)
    assert result([paused, closed, paused]) == result([closed])


def test_a_changed_figure_is_found():
    found = result([site_day(0, {"top": PLAIN}, {"a": 1, "b": 3, "lact": 4})])
    a, b = found.lines
    moved = (replace(a, corrected=2, sales=2), replace(b, corrected=2, sales=2))
    assert list(faults(found)) == []
    assert "share of a" in next(faults(replace(found, lines=moved)))
    assert "add up" in next(faults(replace(found, lines=(a,))))
