"""Stock at the end of a month in which the tank was not gauged then. Worked out by hand."""

import pytest
from pytest import approx  # noqa: PT013

from tests.pipeline.accounts.pad import Pad
from tests.pipeline.books.battery import PAPER, TICKETS, change, stock, ticket

BBL = 0.158987294928


def closing(site, month="2026-01", units="metric"):
    return site.month("closing", "--restated", "--units", units, month=month, by="system")["oil"]


def test_the_example_of_43_cfr_3173_9(paper):
    """Published: 125 and 150 bbl 29 days apart, 198 sold, and 16 more producing days give 273."""
    gaugings = stock("2026-01-12 00:00", 125 * BBL), stock("2026-02-10 00:00", 150 * BBL)
    down = {"kind": "hours", "time": "2026-02-20", "through": "2026-02-22", "hours": 0}
    paper.sheet("stock", *gaugings).sheet("hours", down | {"name": "a"}, down | {"name": "b"})
    paper.sheet("tickets", ticket("2026-01-25 12:00", 1, 198 * BBL)).run().close("2026-02")
    assert closing(paper, "2026-02", "field") == approx(273, abs=0.5)


def test_a_later_gauging_replaces_the_last_known_rate(paper):
    paper.sheet("stock", stock("2026-01-01 00:00", 50), stock("2026-01-21 00:00", 50)).run().close()
    assert closing(paper) == 70  # 400 m3 in 20 days; so 220 in 11 more, of which 200 are sold
    paper.book(**stock("2026-02-12T00:00", 400))
    assert closing(paper) == 125  # 550 m3 in 22 days, half of them in January
    assert paper.month(
        "prior_period_corrected", "--units", "metric", month="2026-02", by="system"
    ) == {"oil": 55}
    paper.book("stock", "t", "2026-02-12T00:00", accepted="no")
    assert closing(paper) == 70
    paper("verify")


def test_a_late_ticket_after_the_month_end_moves_the_stock_before_it(paper):
    paper.sheet("stock", stock("2026-01-01 00:00", 50), stock("2026-03-04 00:00", 690)).run()
    assert closing(paper) == 70  # 1,240 m3 in 62 days
    paper.book(**ticket("2026-02-25T10:00", 9, 62))
    assert closing(paper) == 101
    paper("verify")


def test_gaugings_before_and_after_a_load_give_no_rate(paper):
    around = stock("2026-01-20 11:00", 239.2), stock("2026-01-20 13:00", 39.2)
    paper.sheet("stock", stock("2026-01-01 00:00", 50), *around).run().close()
    days = 19 + 13 / 24
    assert closing(paper) == approx(39.2 + 389.2 / days * (31 - days) - 200, abs=0.001)


@pytest.mark.parametrize(
    ("gauging", "sale"),
    [
        (stock("2026-01-31 23:15", 269.375), ticket("2026-01-31 23:45", 3, 200)),
        (stock("2026-02-01 00:48", 70 + 2 / 3 - 60), ticket("2026-02-01 00:10", 4, 60)),
    ],
)
def test_a_truck_between_the_gauging_and_the_end_of_the_month_counts(paper, gauging, sale):
    """Oil comes in at 20 m3/d, so 70 m3 are in the tank at midnight."""
    paper.sheet("stock", stock("2026-01-01 00:00", 50), gauging).run().book(**sale)
    paper.close()
    assert closing(paper) == 70
    paper("verify")


@pytest.mark.parametrize("split", [0.5, 0.9])
def test_tanks_that_are_gauged_together_act_as_one(paper, split):
    paper.edit('["t"]', '["t", "u"]')
    readings = [
        stock(time, total * share, tank)
        for time, total in (("2026-01-01 00:00", 50), ("2026-03-04 00:00", 690))
        for tank, share in (("t", split), ("u", 1 - split))
    ]
    assert closing(paper.add("[tanks.u]").sheet("stock", *readings).run()) == 70


def test_a_tank_that_passes_to_another_system_has_one_stock_at_the_hand_over(paper):
    successor = PAPER[PAPER.index("[allocations") : PAPER.index("owners")].replace("oil]", "new]")
    paper.add(change("2026-01-16", "active = false") + successor + "active = false\n")
    paper.add(change("2026-01-16", "active = true", "allocations.new"))
    paper.sheet("tickets", TICKETS[0], *(one | {"name": "new"} for one in TICKETS[1:])).run()
    assert paper.month("closing", by="system") == {"oil": 150, "new": 70}
    assert paper.month("corrected", by="system") == {"oil": 300, "new": 320}


def test_a_guess_at_one_tanks_part_of_the_sales_is_listed(paper):
    idle = [stock(f"2026-{day} 00:00", 100, "u") for day in ("01-01", "01-30", "02-02")]
    paper.edit('["t"]', '["t", "u"]')
    [(kind, tank, _)] = paper.add("[tanks.u]").sheet("idle", *idle).run().doubts()
    assert (kind, tank) == ("old_gauging", "u")


def test_a_stock_that_works_out_below_zero_is_listed(paper):
    paper.sheet("stock", stock("2026-01-01 00:00", 50), stock("2026-01-30 00:00", 85)).run()
    assert closing(paper) == 0  # 435 m3 in 29 days; so 30 in two more, and 200 are sold
    assert ("old_gauging", "t", 85) in paper.doubts()


def test_levels_follow_a_corrected_strapping_table_only_through_recalc(paper):
    paper.edit("[tanks.t]", '[tanks.t]\nstrapping = [["0 m", "0 m3"], ["10 m", "100 m3"]]')
    level = {"kind": "stock", "name": "t"}
    paper.sheet("stock", level | {"time": "2026-01-01 00:00", "level": "5 m"}).run()
    paper.book(**level, time="2026-02-01T00:00", level="7 m")
    paper.edit('"100 m3"', '"200 m3"')
    assert paper.run().month("corrected", by="system") == {"oil": 620}
    assert "recalc_waiting" in paper("export", "exceptions")
    paper.recalc("2026-01-01", "2026-03-01")
    assert (paper.month("corrected", by="system"), closing(paper)) == ({"oil": 640}, 140)
    paper("verify")


def test_a_level_tag_that_is_dead_over_the_month_end_is_bridged(tmp_path):
    """The tank gains 1 m3/h. Its level is read every ten minutes, and holds that long."""
    pad = Pad(tmp_path / "pad").log(
        0, 60, level=lambda hour, level: "" if 28 <= hour < 55 else level
    )
    [january, _] = pad.run().export("allocation", "--period", "month", "--to", "2026-02-01")
    assert float(january["closing"]) * 4 == approx(48, abs=1 / 6)
    pad("verify")


def test_field_exports_tie_to_tickets_in_barrels(paper):
    barrels = [one | {"volume": f"{198.01 + n} bbl"} for n, one in enumerate(TICKETS)]
    paper.sheet("tickets", *barrels).run().close()
    field = "--units", "field"
    assert paper.month("sales", *field, by="system") == {"oil": 597.03}
    assert round(sum(paper.month("sales", *field, by="owner").values()), 3) == 597.03
    paper.book("ticket", "oil", "2026-01-10T12:00", number="1", volume="198.012 bbl")
    assert paper.month("prior_period_sales", *field, month="2026-02", by="system") == {"oil": 0.002}
    paper("verify")
