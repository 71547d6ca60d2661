"""Lines, products and systems that come and go. Expected values are worked out by hand."""

import sqlite3
from contextlib import closing

import pytest

from connectors.ledger.chain import BrokenLedgerError
from metering.errors import InputError
from tests.dashboards.test_report import table
from tests.pipeline.accounts.pad import SIGNED, Pad
from tests.pipeline.allocation.test_sites import BATTERY, SOURCE, reported, write_log, write_site

RUNS = reported("a", "b", "out")
MONTHS = ("--period", "month")


def books(tmp_path, text, source=SOURCE):
    pad = Pad(tmp_path / "north")
    write_site(pad.folder, text, source.replace("*.csv", "log-*.csv"))
    return pad


def total(rows, *columns):
    return sum(float(row.get(column) or 0) for row in rows for column in columns)


@pytest.fixture
def unallocated(tmp_path):
    """On January's last two days 60 m3 a day are sold, while one well is shut and one silent."""
    pad = books(tmp_path, RUNS + BATTERY + 'owners.a = { operator = "70 %", partner = "30 %" }')
    write_log(pad.site, 0, 24, a=["", "", 24, 24], b=[0, 0, 48, 48], out=[60] * 4)
    return pad.run()


def estimate_january(pad):
    span = ("--from", "2026-01-30", "--to", "2026-02-01")
    pad("estimate", "a", *span, "--days", 0, "--days-after", 1, *SIGNED, "--yes")


@pytest.mark.parametrize("period", ["day", "month"])
def test_an_importer_is_told_of_a_line_that_a_revision_dropped(unallocated, period):
    options = ("allocation", "--period", period, "--to", "2026-02-01", "--since")
    first = unallocated.export(*options, "0")
    estimate_january(unallocated)
    rows = first + unallocated.export(*options, first[0]["cursor"])
    imported = {(row["start"], row["source"]): row for row in rows}.values()
    assert total(imported, "sales") == 120
    assert total([row for row in imported if row["source"] == "a"], "sales") == 120


def test_an_adjustment_shows_though_the_open_month_has_no_such_line(unallocated):
    unallocated("close", "2026-01", "--by", "accounts")
    estimate_january(unallocated)
    rows = unallocated.export("allocation", *MONTHS, "--from", "2026-02-01")
    moved = {row["source"]: total([row], "prior_period_sales") for row in rows}
    assert moved == {"a": 120, "b": 0, "(unallocated)": -120}
    january = unallocated.export("allocation", *MONTHS, "--to", "2026-02-01")
    assert [row["start"][:7] for row in january] == ["2026-01"] * 3


def test_an_adjustment_shows_before_the_open_month_has_a_record(tmp_path):
    pad = books(tmp_path, RUNS + BATTERY)
    write_log(pad.site, 0, 12, a=[10] * 4, b=[30] * 4, out=[36] * 4)
    pad.run()("close", "2026-01", "--by", "accounts")
    span = ("--from", "2026-01-30", "--to", "2026-01-31")
    pad("estimate", "a", *span, "--error", "25%", *SIGNED, "--yes")
    assert pad.figures("a", "month", "prior_period_oil_sm3") == [None, pytest.approx(-2)]


@pytest.mark.parametrize("kind", ["allocation", "owners"])
def test_a_closed_month_and_its_adjustments_tie_in_field_units(unallocated, kind):
    unallocated("close", "2026-01", "--by", "accounts")
    estimate_january(unallocated)
    options = (kind, *MONTHS, "--units", "field")
    booked, restated = unallocated.export(*options), unallocated.export(*options, "--restated")
    for whose in {(row["source"], row.get("owner")) for row in booked}:
        old, new = (
            [row for row in rows if (row["source"], row.get("owner")) == whose]
            for rows in (booked, restated)
        )
        assert round(total(old, "sales", "prior_period_sales") - total(new, "sales"), 9) == 0


@pytest.mark.parametrize(
    ("before", "after", "sold"),
    [
        (BATTERY, BATTERY.replace("battery", "new"), {"battery": 36, "new": 36}),
        (BATTERY, "", {"battery": 36}),
        (
            BATTERY.replace('"b"', '"pad"') + '[allocations.pad]\nproduct="oil"\nsources=["b"]',
            BATTERY,
            {"battery": 72, "pad": 27},
        ),
    ],
    ids=["renamed", "removed", "nested"],
)
def test_a_removed_system_ends_with_its_last_closed_day(tmp_path, before, after, sold):
    pad = books(tmp_path, RUNS + before)
    for first_hour, rows, text in ((0, 6, before), (36, 1, after), (42, 6, after)):
        write_site(pad.folder, RUNS + text)
        write_log(pad.site, first_hour, 6, a=[10] * rows, b=[30] * rows, out=[36] * rows)
        pad.run()("verify")
    pad("close", "2026-01", "--by", "accounts")
    for period in ("day", "month"):
        found = pad.export("allocation", "--period", period, "--to", "2026-02-01")
        systems = {row["system"] for row in found}
        assert {s: total([r for r in found if r["system"] == s], "sales") for s in systems} == sold
    pad("verify")


def test_a_component_that_a_new_analysis_lacks_is_withdrawn(tmp_path):
    def site(analysis):
        meters = "".join(
            f'[tags.{name}]\nunit = "m3/d"\n[runs.{name}]\nkind = "linear-gas"\nrate = "{name}"\n'
            'pressure = "101.325 kPa(a)"\ntemperature = "15 degC"\ncompressibility = "ideal"\n'
            f"composition = {{ C1 = 90, {analysis} = 10 }}\n"
            for name in ("a", "b", "out")
        )
        return meters + BATTERY.replace('"oil"', '"gas"') + 'allocate = ["component"]'

    def sold(*options):
        rows = pad.export("allocation", *MONTHS, "--to", "2026-02-01", *options)
        products = {row["product"] for row in rows}
        return {p: total([row for row in rows if row["product"] == p], "sales") for p in products}

    pad = books(tmp_path, site("C3"))
    write_log(pad.site, 0, 12, a=[100] * 4, b=[300] * 4, out=[400] * 4)
    pad.run()("close", "2026-01", "--by", "accounts")
    write_site(pad.folder, site("C2"))
    pad.recalc()
    assert sold() == {"gas-C1": 720, "gas-C3": 80}
    assert sold("--restated") == {"gas-C1": 720, "gas-C2": 80}
    moved = [row for row in pad.export("adjustments") if row["figure"] == "sales"]
    assert sorted(float(row["difference"]) for row in moved) == [-60, -20, 20, 60]
    pad("verify")


def test_a_site_of_entries_alone_runs_closes_and_is_reported(tmp_path):
    wells = '[entries]\nfolder = "."\n[wells.a]\n[wells.b]\n'
    pad = books(tmp_path, wells + BATTERY.replace('sales = ["out"]', "tickets = true"), source="")
    (pad.folder / "sheet.csv").write_text(
        "kind,name,time,number,volume (m3),oil (m3/d),by\n"
        "test,a,2025-12-30,,,10,day shift\n"
        "test,b,2025-12-30,,,30,day shift\n"
        "ticket,battery,2026-01-30 10:00,1,100,,hauler\n"
        "ticket,battery,2026-02-02 10:00,2,60,,hauler\n"
    )
    assert "is closed" in pad.run()("close", "2026-01", "--by", "accounts")
    pad("report")
    months = table(
        (pad.data / "report.html").read_text("utf-8"), "Monthly allocation: battery, oil"
    )
    assert list(map(float, months["Sales Sm³"])) == [25, 75, 100, 15, 45, 60]
    assert months["Quality"][2] == "good"


@pytest.mark.parametrize(("kind", "name"), [("records", "aa"), ("allocation", "a")])
def test_a_mistyped_name_does_not_pass_for_no_volume(unallocated, kind, name):
    with pytest.raises(InputError, match=f"--run: '{name}' is not among"):
        unallocated.export(kind, "--run", name)


def test_verify_names_a_provisional_record_that_cannot_be_read(unallocated):
    with closing(sqlite3.connect(unallocated.data / "ledger.sqlite")) as database, database:
        database.execute("UPDATE provisional SET body = '{' WHERE subject = 'b' AND period = 'day'")
    with pytest.raises(BrokenLedgerError, match=r"day record of north/b .* provisional, has been"):
        unallocated("verify")
