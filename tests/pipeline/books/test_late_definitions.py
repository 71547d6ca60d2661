"""Wells, owners, tanks and members that are told late. Expected values are worked out by hand."""

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from tests.pipeline.books.battery import GAS, HEADER, PAPER, change, stock, ticket, well_test

JANUARY = "2026-01-01", "2026-02-01"
NEWCO = change("2026-01-16", 'owners.a = { op = "50 %", newco = "50 %" }')


def test_a_backdated_owner_waits_is_previewed_and_is_applied(paper):
    paper.run().add(NEWCO).run()
    assert "newco" not in paper.month("sales", by="owner")
    [told] = [row for row in paper.export("events") if row["kind"] == "recalc_needed"]
    assert "from 2026-01-16" in told["detail"]
    assert paper.doubts() == [("recalc_waiting", "oil", 16 * 20)]

    head = paper.head()
    shown = paper.preview(*JANUARY)
    assert "newco" in shown
    assert "Nothing was written" in shown
    assert paper.head() == head

    paper.recalc(*JANUARY)
    assert paper.month("sales", by="owner") == approx(
        {"op": 150, "pa": 150 * 15 / 31, "newco": 150 * 16 / 31, "(unallocated)": 300}, abs=0.001
    )
    assert paper.doubts() == []
    head = paper.head()
    assert "Written" not in paper.recalc(*JANUARY)
    assert paper.head() == head
    paper("verify")


def test_in_a_closed_month_it_is_an_adjustment(paper):
    paper.run().close()
    assert "booked in 2026-02" in paper.add(NEWCO).recalc(*JANUARY)
    assert "newco" not in paper.month("sales", "--units", "metric", by="owner")
    moved = paper.month("prior_period_sales", "--units", "metric", month="2026-02", by="owner")
    assert (moved["newco"], moved["pa"]) == approx((77.419, -77.419), abs=0.0011)
    assert sum(moved.values()) == 0
    paper("verify")


def test_the_adjustments_of_a_source_without_owners_are_in_the_owners_export(paper):
    paper.run().close()
    paper.book("ticket", "oil", "2026-01-25T10:00", number="9", volume="40 m3")
    moved = paper.month("prior_period_sales", "--units", "metric", month="2026-02", by="owner")
    assert moved == {"op": 10, "pa": 10, "(unallocated)": 20}


def test_an_importer_of_owners_is_told_what_an_unowned_source_loses(paper):
    paper.run().close()
    paper.add('owners.b = { op = "100 %" }').recalc(*JANUARY)
    rows = [row for row in paper.export("adjustments") if row["figure"] == "sales"]
    assert {row["owner"]: float(row["difference"]) for row in rows} == {
        "(unallocated)": -300,
        "op": 300,
    }
    paper("verify")


def test_a_backdated_well(paper):
    paper.run().add("\n" + change("2026-01-22", 'sources = ["a", "b", "c"]') + "[wells.c]\n")
    paper.sheet("more", well_test("c", "2026-01-22", 15.5)).run().recalc(*JANUARY)
    assert paper.month("corrected") == {"a": 248, "b": 248, "c": 124}  # 620 by 310, 310 and 155


def test_a_backdated_tank_brings_stock_and_no_production(paper):
    paper.run().add(change("2026-01-16", 'tanks = ["t", "u"]') + "[tanks.u]\n")
    paper.sheet("more", stock("2026-01-16 00:00", 30, "u"), stock("2026-02-01 00:00", 40, "u"))
    paper.run().recalc(*JANUARY)
    assert paper.month("opening", by="system") == {"oil": 80}
    assert paper.month("corrected", by="system") == {"oil": 630}
    assert paper.doubts() == [("tank_changed", "oil", 30)]


def test_a_backdated_analysis_of_a_well(gas):
    gas.run().add(change("2026-01-30", 'heating_value = "60 MJ/Sm3"', "wells.a")).run()
    assert gas.month("theoretical", product="energy")["a"] == 160_000
    gas.recalc(*JANUARY)
    assert gas.month("theoretical", product="energy")["a"] == 200_000
    assert gas.doubts("--to", "2026-02-01") == []
    assert [kind for kind, _, _ in gas.doubts()] == ["recalc_waiting"]  # February's closed days


def test_a_backdated_meter_is_metered_from_the_archive(gas):
    vent = (
        '[runs.vent]\nkind = "reported"\nproduct = "gas"\nrate = "f"\nheating_value = "9 MJ/Sm3"\n'
    )
    gas.run().edit('["f"]', '["f", "vent"]')
    gas.add(vent).recalc(*JANUARY)
    assert gas.month("flare", by="product")["gas"] == 800
    assert "is closed" in gas.close("2026-01", "--strict")
    gas.meter("2026-02-04", m=[1000] * 2, s=[1900] * 2, f=[100] * 2).run()("verify")


def test_a_backdated_system_with_a_gauge_and_a_status_tag_is_read_from_the_archive(gas):
    tags = GAS[: GAS.index("[tags")] + '[tags.level]\nunit = "m"\n[tags.on]\nunit = "fraction"\n'
    gas.site.write_text(HEADER + tags)
    gas.sheet("tests").meter(level=[1, 2, 3, 4, 5, 6, 7], on=[1, 0, 1, 1, 1, 1, 1]).run()
    gauged = '[tanks.t]\nlevel = "level"\nstrapping = [["0 m", "0 m3"], ["10 m", "100 m3"]]'
    gas.add(PAPER.replace("[tanks.t]", gauged).replace("[wells.a]", '[wells.a]\non_stream = "on"'))
    gas.sheet("tests", well_test("a", "2026-01-02", 10), well_test("b", "2026-01-02", 2.5)).run()
    assert gas.month("corrected") == {}
    gas.recalc(*JANUARY)
    assert gas.month("corrected") == {"a": 30, "b": 10}
    gas.edit('"100 m3"', '"200 m3"')
    gas.recalc(*JANUARY)
    assert gas.month("corrected") == {"a": 60, "b": 20}
    gas("verify")


def test_a_change_to_one_wells_owners_leaves_the_others(paper):
    paper.add('owners.b = { op = "25 %", pb = "75 %" }' + NEWCO).run()
    assert paper.month("sales", by="owner")["pb"] == 225


@pytest.mark.parametrize("clearing", ["owners = {}", 'remove = ["owners"]'])
def test_owners_can_still_be_cleared(paper, clearing):
    paper.add(change("2026-01-01", clearing)).run()
    assert paper.month("sales", by="owner") == {"(unallocated)": 600}


FEBRUARY = [ticket("2026-02-20 12:00", 4, 560), stock("2026-03-01 00:00", 70)]


@pytest.mark.parametrize("dated", [False, True])
def test_a_renamed_well_keeps_its_test_stock_and_owners(paper, dated):
    paper.run().close()
    paper.edit("[wells.a]", '[wells.a2]\nformerly = ["a"]')
    if dated:
        paper.add(change("2026-02-10", 'sources = ["a2", "b"]'))
    else:
        paper.edit('["a", "b"]', '["a2", "b"]')
        paper.edit("owners.a ", "owners.a2 ")
    paper.sheet("february", *FEBRUARY).run()
    assert paper.month("opening", month="2026-02") == {"a2": 35, "b": 35}
    assert paper.month("sales", month="2026-02", by="owner", source="a2") == {"op": 140, "pa": 140}
    assert paper.doubts() == []
    paper.recalc("2026-01-01", "2026-03-01")
    assert paper.export("adjustments") == []
    assert paper.month("sales") == {"a": 300, "b": 300}
    paper("verify")


def test_a_row_under_the_new_name_replaces_the_entry_under_the_old(paper):
    paper.run().book("load", "a", "2026-01-05T10:00", number="L1", volume="30 m3")
    paper.edit("[wells.a]", '[wells.z]\nformerly = ["a"]')
    load = {"kind": "load", "name": "z", "time": "2026-01-05 10:00", "number": "L1"}
    paper.sheet("load", load | {"volume": "31 m3"}).run()
    assert paper.month("recovered", by="system") == {"oil": 31}


def test_a_moved_well_keeps_its_test_its_owners_and_the_stock_that_it_left(paper):
    east = '[allocations.east]\nproduct = "oil"\nsources = ["c"]\ntickets = true\n[wells.c]\n'
    paper.add(change("2026-02-01", 'sources = ["b"]') + east)
    paper.add(change("2026-02-01", 'sources = ["c", "a"]', "allocations.east"))
    later = [ticket("2026-02-20 12:00", 4, 350), ticket("2026-02-20 12:00", 1, 560, "east")]
    paper.sheet("february", well_test("c", "2026-01-01", 10), stock("2026-03-01 00:00", 0), *later)
    paper.run()
    sold = {"month": "2026-02", "by": "owner", "source": "a"}
    assert paper.month("sales", system="east", **sold) == {"op": 140, "pa": 140}
    assert paper.month("sales", system="oil", **sold) == {"op": 17.5, "pa": 17.5}


def test_recalc_does_not_wipe_a_system_that_was_taken_out_of_the_file(paper):
    paper.run().close()
    paper.edit("[allocations.oil]", "[allocations.new]")
    paper.sheet("tickets", ticket("2026-02-20 12:00", 4, 560, "new")).run()
    assert "no longer has the system oil" in paper.recalc("2026-01-01", "2026-03-01")
    assert (paper.month("sales", by="system"), paper.export("adjustments")) == ({"oil": 600}, [])
    assert "recalc_waiting" not in paper("export", "exceptions")


def test_a_system_ends_and_another_takes_over_its_wells_tank_and_owners(paper):
    successor = PAPER[PAPER.index("[allocations") : PAPER.index("owners")].replace("oil]", "new]")
    paper.run().add(change("2026-01-21", "active = false") + successor + "active = false\n")
    paper.add(change("2026-01-21", "active = true", "allocations.new"))
    paper.sheet("more", stock("2026-01-21 00:00", 50)).run().recalc(*JANUARY)
    assert sorted(paper.doubts()) == [("balance_factor", "new", 200), ("not_allocated", "oil", 200)]
    paper.book(**ticket("2026-01-31T12:00", 3, 200, "new"))
    assert paper.month("corrected", by="system") == {"oil": 400, "new": 220}
    assert paper.month("sales", by="owner", system="new")["pa"] == 50
    paper("verify")


def test_a_mistyped_date_that_is_put_right_leaves_nothing_behind(paper):
    paper.sheet("late", ticket("2026-11-02 12:00", 5, 60)).run()
    imported = paper.export("allocation", "--period", "month", "--since", "0")
    paper.sheet("late", ticket("2026-02-11 12:00", 5, 60))
    paper.add(change("2026-03-01", 'owners.a = { newco = "100 %" }')).run()
    imported += paper.export("allocation", "--period", "month", "--since", imported[0]["cursor"])
    kept = {(row["start"][:7], row["source"]): float(row["corrected"]) for row in imported}
    assert {month for (month, _), corrected in kept.items() if corrected} == {"2026-01"}
    assert paper.month("sales", month="2026-11") == {}

    paper.sheet("march", ticket("2026-03-10 12:00", 6, 100)).run()
    assert paper.month("sales", month="2026-03", by="owner")["newco"] == 50
    paper("verify")


@pytest.mark.parametrize("direct", [False, True])
def test_a_site_of_entries_alone_keeps_its_contract_hour(paper, direct):
    if direct:
        paper.sheet("tests").sheet("stock").sheet("tickets").run().book(
            **ticket("2026-01-05", 1, 9)
        )
    paper.run().edit("[entries]", "contract_hour = 8\n[entries]")
    with pytest.raises(InputError, match="contract_hour: cannot change"):
        paper.run()
    with pytest.raises(InputError, match="contract_hour: cannot change"):
        paper.book("hours", "a", "2026-01", hours="372")
