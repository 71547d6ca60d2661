"""Volumes, hours, receipts, transfers and load oil. Expected values are worked out by hand."""

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from tests.pipeline.books import battery
from tests.pipeline.books.battery import change, ticket, well_test


def days(site, run, column="gas_sm3"):
    return site.figures(run, "day", column, "--restated", "--to", "2026-02-01")


@pytest.mark.parametrize("first", [True, False], ids=["before the samples", "after them"])
def test_a_meter_that_was_dead_from_its_first_day_gets_a_volume(tmp_path, first):
    gas = battery.gas(tmp_path / "elk", m=[""] * 7)
    chart = {"kind": "volume", "name": "m", "time": "2026-01", "volume": "4000 Sm3"}
    if first:
        gas.sheet("chart", chart).run()
    else:
        gas.run()
        assert ("missing_volume", "m", 4000) in gas.doubts("--to", "2026-02-01")
        gas.book(**chart)
    assert days(gas, "m") == approx([1000] * 4)
    assert days(gas, "m", "energy_mj") == approx([40_000] * 4)
    [month] = gas.export("records", "--run", "m", "--period", "month", "--to", "2026-02-01")
    assert (float(month["gas_sm3"]), month["flags"]) == (approx(4000), "typed")
    assert gas.month("sales", product="gas") == {"a": 3800, "m": 3800}
    assert gas.doubts("--to", "2026-02-01") == []
    gas.close("2026-01", "--strict")
    gas("verify")


def test_a_dead_meters_typed_volume_follows_a_backdated_heating_value(tmp_path):
    gas = battery.gas(tmp_path / "elk", m=[""] * 7).run()
    gas.book("volume", "m", "2026-01", volume="4000 Sm3")
    gas.add(change("2026-01-30", 'heating_value = "50 MJ/Sm3"', "runs.m")).recalc()
    assert days(gas, "m", "energy_mj") == approx([40_000, 40_000, 50_000, 50_000])
    gas("verify")


def test_a_statement_is_spread_as_the_meter_read_and_can_be_withdrawn(tmp_path):
    gas = battery.gas(tmp_path / "elk", s=[1000, 3000, 0, 4000, 1900, 1900, 1900]).run()
    statement = {"kind": "volume", "name": "s", "time": "2026-01"}
    gas.book(**statement, volume="8080 Sm3", energy="404 GJ")
    assert days(gas, "s") == approx([1010, 3030, 0, 4040])
    assert gas.month("sales", by="product") == {"gas": 8080, "energy": 404_000}
    assert gas.doubts("--run", "s") == []

    gas.book("volume", "s", "2026-01-28", volume="1080 Sm3")
    assert days(gas, "s") == approx([1080, 3000, 0, 4000])
    gas.book(**statement, volume="80800 Sm3")
    assert gas.doubts("--run", "s") == [("typed_volume", "s", 72_720), ("typed_volume", "s", 80)]
    gas("verify")

    gas.book(**statement, accepted="no")
    gas.book("volume", "s", "2026-01-28", accepted="no")
    assert days(gas, "s") == approx([1000, 3000, 0, 4000])
    assert {row["quality"] for row in gas.export("records", "--to", "2026-02-01")} == {"good"}
    gas("verify")


@pytest.mark.parametrize(("typed", "doubted"), [(40, 260), (300, 0), (400, 0), (4000, 3600)])
def test_a_typed_volume_is_held_to_the_part_that_the_meter_read(tmp_path, typed, doubted):
    gas = battery.gas(tmp_path / "elk", f=[100, "", 100, 100, 100, 100, 100]).run()
    gas.book("volume", "f", "2026-01", volume=f"{typed} Sm3")
    assert gas.doubts("--run", "f") == ([("typed_volume", "f", doubted)] if doubted else [])


def test_two_slips_on_neighbouring_days_do_not_hide_each_other(gas):
    gas.run().book("volume", "m", "2026-01-30", volume="500 Sm3")
    gas.book("volume", "m", "2026-01-31", volume="1500 Sm3")
    assert gas.doubts("--run", "m") == [("typed_volume", "m", 500)] * 2


def test_a_typed_volume_outlives_a_recalculation_and_adjusts_a_closed_month(gas):
    gas.run().close()
    gas.book("volume", "m", "2026-01-29", volume="1500 Sm3")
    gas.edit('rate = "m"', 'rate = "m"\nlow_flow_cutoff = "2000 Sm3/d"')
    gas.recalc("2026-01-28")
    assert days(gas, "m") == approx([0, 1500, 0, 0])
    assert gas.figures("m", "month", "prior_period_gas_sm3") == [None, approx(-2500)]
    gas("verify")


def test_a_volume_ahead_of_the_samples_is_taken_back_whole(tmp_path):
    gas = battery.gas(tmp_path / "elk", m=[1000] * 2, s=[1900] * 2, f=[100] * 2).run()
    gas.book("volume", "m", "2026-01", volume="9000 Sm3")
    assert days(gas, "m") == approx([2250] * 4)
    gas.book("volume", "m", "2026-01", accepted="no")
    gas("verify")
    gas.meter("2026-01-30", m=[1000] * 4, s=[1900] * 4, f=[100] * 4).run()
    assert days(gas, "m") == approx([1000] * 4)
    assert gas.figures("m", "month", "gas_sm3")[0] == approx(4000)
    gas("verify")


def test_a_wells_chart_takes_the_place_of_its_test(paper):
    paper.run().book("volume", "a", "2026-01", volume="930 m3")
    assert paper.month("corrected") == {"a": 465, "b": 155}


@pytest.mark.parametrize(
    ("entries", "hours"),
    [
        ([{"time": "2026-01", "hours": "372"}], 372),
        ([{"time": "2026-01-11", "through": "2026-01-20", "hours": "0"}], 21 * 24),
        ([{"time": "2026-01-22", "through": "2026-02-10", "hours": "12 h/d"}], 21 * 24 + 120),
        (
            [
                {"time": "2026-01", "hours": "12 h/d"},
                {"time": "2026-01-10", "through": "2026-01-19", "hours": "0"},
            ],
            21 * 12,
        ),
        ([{"time": "2026-01", "hours": "600"}, {"time": "2026-01-05", "hours": "0"}], 600),
    ],
)
def test_hours_for_a_range_or_a_month(paper, entries, hours):
    paper.run()
    for entry in entries:
        paper.book("hours", "a", **entry)
    assert paper.month("theoretical")["a"] == approx(10 * hours / 24)
    assert [kind for kind, _, _ in paper.doubts()] in ([], ["balance_factor"])
    paper("verify")


def test_hours_per_day_stay_so_when_the_site_begins_inside_the_range(gas):
    gas.run().book("hours", "a", "2026-01", hours="12 h/d")
    assert gas.month("theoretical", product="gas")["a"] == 2000


@pytest.mark.parametrize(
    ("inside", "january"),
    [({"kind": "volume", "volume": "100 m3"}, 100), ({"kind": "hours", "hours": "0"}, 0)],
)
def test_a_wells_volume_over_two_months_ties_to_what_was_typed(paper, inside, january):
    paper.run().book("volume", "a", "2026-01-01", through="2026-02-28", volume="590 m3")
    paper.book(name="a", time="2026-01", **inside)
    months = [paper.month("theoretical", month=month)["a"] for month in ("2026-01", "2026-02")]
    assert months == [january, 590 - january]
    paper("verify")


@pytest.mark.parametrize(
    ("first", "second", "volume"),
    [
        (("hours", "01", "31", "700"), ("hours", "10", "19", "0"), None),
        (("hours", "01", "31", "100"), ("hours", "10", "19", "24 h/d"), None),
        (("volume", "01", "31", "300 m3"), ("volume", "10", "10", "400 m3"), 100),
        (("volume", "01", "16", "160 m3"), ("volume", "16", "31", "160 m3"), 10),
    ],
)
def test_entries_that_cannot_both_be_right_are_an_exception(paper, first, second, volume):
    paper.run()
    for kind, start, through, amount in (first, second):
        paper.book(kind, "a", f"2026-01-{start}", through=f"2026-01-{through}", **{kind: amount})
    assert paper.doubts("--run", "a") == [("entries_disagree", "a", volume)]


def test_a_receipt_is_not_the_wells_production(paper):
    paper.run().book(
        "receipt", "oil", "2026-01-15T10:00", number="R1", volume="67 m3", party="Acme"
    )
    assert paper.month("corrected") == {"a": 276.5, "b": 276.5, "(from Acme)": 0}
    assert paper.month("received")["(from Acme)"] == 67
    assert paper.month("sales")["(from Acme)"] == 60  # 67 of the 670 m3 that there were
    paper("verify")


def test_a_transfer_is_production_here_and_a_receipt_there(paper):
    paper.add('[wells.c]\n[allocations.east]\nproduct = "oil"\nsources = ["c"]\ntickets = true\n')
    east = well_test("c", "2025-12-20", 1), ticket("2026-01-30 10:00", 1, 71, "east")
    paper.sheet("east", *east).run()
    paper.book("transfer", "oil", "2026-01-15T10:00", number="T1", volume="40 m3", party="east")
    assert paper.month("corrected") == {"a": 330, "b": 330, "c": 31, "(from oil)": 0}
    assert paper.month("transferred", by="owner", source="a") == {"op": 10, "pa": 10}
    assert paper.month("sales", by="system") == {"oil": 600, "east": 71}
    paper("verify")


def test_a_transfer_to_a_system_that_has_not_begun_is_listed(paper):
    east = '[allocations.east]\nproduct = "oil"\nsources = ["a"]\ntickets = true\nactive = false\n'
    paper.add(east).run()
    paper.book("transfer", "oil", "2026-01-15T10:00", number="T1", volume="20 m3", party="east")
    assert paper.doubts() == [("not_allocated", "oil", 20)]


def test_load_oil_is_recovered_first_and_carries_into_the_next_month(paper):
    february = ticket("2026-02-20 12:00", 4, 560), battery.stock("2026-03-01 00:00", 70)
    paper.sheet("february", *february).run().book("load", "a", "2026-01-29T10:00", volume="45 m3")
    assert (paper.month("recovered")["a"], paper.month("corrected")["a"]) == (30, 280)
    assert paper.month("sales")["a"] == 300
    assert paper.month("recovered", month="2026-02", by="owner")["pa"] == 7.5
    paper("verify")


def test_a_sheet_that_is_read_again_does_not_undo_a_correction_in_the_ledger(paper):
    paper.run().book(**ticket("2026-01-20T12:00", 2, 260))
    with paper.ledger() as ledger:
        ledger.write([], {"positions/elk": None})
    assert paper.run().month("sales", by="system") == {"oil": 660}
    paper.sheet("tickets", *battery.TICKETS[::2], ticket("2026-01-20 12:00", 2, 210))
    assert paper.run().month("sales", by="system") == {"oil": 610}


def test_booking_needs_no_site_file_and_guards_a_used_number(paper):
    paper.run().site.unlink()
    again = "book", "elk", "ticket", "oil", "--number", 2, "--volume", "5 m3", "--by", "clerk"
    with pytest.raises(InputError, match="already booked in 2026-01"):
        paper(*again, "--at", "2026-02-01T09:00")
    assert "oil sales" in paper(*again, "--at", "2026-02-01T09:00", "--replace")
    assert paper.month("sales", by="system") == {"oil": 400}
    head = paper.head()
    paper(*again, "--at", "2026-02-01T09:00")
    assert paper.head() == head


def test_a_whole_sheet_is_booked_into_the_ledger(paper):
    paper.run().sheet("late", ticket("2026-01-05 10:00", 8, 11), ticket("2026-01-06 10:00", 9, 12))
    paper("book", "elk", "sheet", paper.folder / "entries/late.csv")
    assert paper.month("sales", by="system") == {"oil": 623}
    assert paper.run().month("sales", by="system") == {"oil": 623}


def test_withdrawing_what_does_not_stand_is_refused(paper):
    with pytest.raises(InputError, match="no ticket entry of oil stands"):
        paper.run().book("ticket", "oil", "2026-01-05", number="77", accepted="no")
