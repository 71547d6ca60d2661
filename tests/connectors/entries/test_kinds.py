"""Expected figures are worked by hand: 1 MMBtu is 1,055.055853 MJ, and 1 bbl is 0.158987295 m3."""

import shlex

import openpyxl
import pytest

from connectors.entries.reading import entries_from_sheet, entry_from_cells
from connectors.tables.findings import Notes
from metering.errors import InputError
from tests.connectors.entries.battery import moment

JANUARY = moment("2026-01-01T08:00-07:00"), moment("2026-02-01T08:00-07:00")


def entry(elk, text):
    kind, name, time, *more = shlex.split(text)
    cells = {"kind": kind, "name": name, "time": time, "by": "x"}
    return entry_from_cells(cells | dict(cell.split("=") for cell in more), elk.site)


@pytest.mark.parametrize(
    ("text", "figures"),
    [
        ("ticket gas 2026-01-31 number=1 volume=7e3m3", {"volume": 7000}),
        ("ticket gas 2026-01-31 number=1 volume=9m3 energy=0.3GJ", {"volume": 9, "energy": 300}),
        (
            "receipt gas 2026-01-31 number=1 party=Acme volume=9m3 energy=2MMBTU",
            {"volume": 9, "energy": 2110.111705},
        ),
        ("transfer north-battery 2026-01-31 number=1 party=south-tanks volume=9m3", {"volume": 9}),
        ("load lact 2026-01-31 volume=100bbl", {"volume": 15.8987295}),
        ("hours a 2026-01 hours=700", {"hours": 700}),
        ("hours old-a 2026-01 hours=0", {"hours": 0}),
        ("hours a 2026-01 hours=20h", {"hours": 20}),
        ("hours a 2026-01 hours=20h/d", {"hours": 620}),
        ("hours a 2026-01-05 through=2026-01-07 hours=12hrs/day", {"hours": 36}),
        ("hours a 2026-03-07 hours=24", {"hours": 23}),
        ("hours a 2026-03 hours=744", {"hours": 743}),
        ("hours a 2026-03 hours=24h/d", {"hours": 743}),
        ("hours a 2025-11 hours=24h/d", {"hours": 721}),
        ("volume chart 2026-01 volume=9m3 energy=1Dth", {"gas": 9, "energy": 1055.055853}),
        ("volume lact 2026-01-02 volume=9m3 water=2m3", {"oil": 9, "water": 2}),
        ("volume old-a 2026-01-02 volume=9m3", {"oil": 9}),
        ("volume b 2026-01 oil=9m3 gas=5m3 energy=7MJ", {"oil": 9, "gas": 5, "energy": 7}),
    ],
)
def test_figures(elk, text, figures):
    assert entry(elk, text).figures == pytest.approx(figures)


@pytest.mark.parametrize(
    "when", ["2026-01", "01/2026", "'Jan 2026'", "'2026-01-01 0:00' through=31/1/2026"]
)
def test_ways_to_write_a_month(elk, when):
    found = entry(elk, f"volume lact {when} volume=9m3")
    assert (found.time, found.until) == JANUARY


def test_a_single_day_has_no_end(elk):
    found = entry(elk, "hours a 2026-01-01 through=2026-01-01 hours=5")
    assert found.identity == ("hours", "a", str(JANUARY[0]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ticket south-tanks 2026-01-31 number=1 volume=9m3 energy=1GJ", "remove energy"),
        ("ticket gas 2026-01-31 number=1 energy=1GJ", "needs its volume"),
        ("ticket gas 2026-01 number=1 volume=9m3", "one date"),
        ("ticket gas 2026-01-31 number=1 volume=9m3 party=Acme", "only receipts and transfers"),
        ("hours a 2026-01 hours=24", '"24 h/d" for each day, or "24 h" for the total'),
        ("hours a 2026-01 hours=25h/d", "at most 24"),
        ("hours a 2026-01 hours=5%", "time is needed"),
        ("hours a 2026-03 hours=744.5", "have 743 hours"),
        ("hours a 2026-03-07 hours=24.1", "has 23 hours"),
        ("hours a 2026-01-01 hours=700", "add `through`"),
        ("hours a 2026-01-01 hours=20h/d", "`through` to 2026-01-31"),
        ("hours a Jan-26 hours=700", "2026-03 for a month"),
        ("hours a 2026-01-05 through=2026-01-04 hours=0", "before 2026-01-05"),
        ("hours a 2025-01-01 through=2026-01-02 hours=0", "longer than 366 days"),
        ("hours a 2026-01-05 through=2026-02 hours=0", "first contract date"),
        ("hours z 2026-01-05 hours=0", 'formerly = \\["z"\\]'),
        ("volume lact 2026-01-01 volume=9m3", "`through` to 2026-01-31"),
        ("volume lact 2026-01-02T08:00 volume=9m3", "remove the time of day"),
        ("volume lact 2150-01 volume=9m3", "does not end until"),
        ("volume lact 2026-01 oil=9m3", "give its oil in `volume`"),
        ("volume lact 2026-01 volume=9m3 energy=1GJ", "remove energy"),
        ("volume chart 2026-01 volume=9m3 water=1m3", "remove water"),
        ("volume b 2026-01 volume=9m3", "source of oil and gas"),
        ("volume b 2026-01 oil=9m3/d", "volume is needed"),
        ("volume b 2026-01 oil=9m3 energy=1GJ", "add `gas`"),
        ("volume a 2026-01 oil=9m3 volume=9m3", "keep one"),
        ("load chart 2026-01-05 volume=9m3", "source of an oil system"),
        ("receipt gas 2026-01-05 party=Acme volume=9m3", "needs its `number`"),
        ("receipt gas 2026-01-05 number=1 volume=9m3", "where it came from"),
        ("transfer gas 2026-01-05 number=1 volume=9m3 party=gas", "itself"),
        ("transfer gas 2026-01-05 number=1 volume=9m3 party=south-tanks", "cannot take gas"),
        ("transfer gas 2026-01-05 number=1 volume=9m3 'party=South tank'", "nearly"),
        ("transfer south-tanks 2026-01-05 number=1 volume=9m3 party=elk/gas", "nearly"),
        ("receipt south-tanks 2026-01-05 number=1 volume=9m3 party=north-battery", "a transfer"),
        ("load a 2026-01-05 volum=9m3", "did you mean 'volume'"),
    ],
)
def test_refusals(elk, text, message):
    with pytest.raises(InputError, match=message):
        entry(elk, text)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("hours,a,2026-01,24,x", "line 2: 24 hours for 31 days"),
        ("hours,a,2026-01-05,4,x\nhours,old-a,2026-01-05,5,x", "line 3: the same hours entry"),
    ],
)
def test_a_sheet_in_doubt(elk, rows, message):
    path = elk.folder / "anywhere.csv"
    path.write_text(f"kind,name,time,hours (h),by\n{rows}\n")
    with pytest.raises(InputError, match=message):
        entries_from_sheet(path, elk.site, None)


def test_a_heading_of_a_csv_file_may_have_two_lines(elk):
    path = elk.folder / "anywhere.csv"
    path.write_text('kind,name,time,"hours\n(h)",by\nhours,a,2026-01-05,10,x\n')
    [found] = entries_from_sheet(path, elk.site, None)
    assert found.figures == {"hours": 10}


def test_every_ignored_column_and_worksheet_is_named(elk):
    book, notes = openpyxl.Workbook(), Notes()
    for day, extra in (5, "Truck"), (6, "Driver"):
        sheet = book.create_sheet(f"Day {day}")
        sheet.append(["kind", "name", "time", "hours\n(h)", "by", extra])
        sheet.append(["hours", "a", f"2026-01-0{day}", 10, "x", 7])
        book.create_sheet(f"Notes {day}").append(["rain"])
    book.save(path := elk.folder / "anywhere.xlsx")
    assert len(entries_from_sheet(path, elk.site, None, notes=notes)) == 2
    assert [line.replace(str(path), "FILE") for line in notes.lines()] == [
        "columns passed over: 1 (FILE, Day 5: 'Truck')",
        "columns passed over: 1 (FILE, Day 6: 'Driver')",
        "worksheets passed over: 2 (FILE: 'Notes 5', 'Notes 6')",
    ]


def test_the_last_date_shows_the_order_of_day_and_month(elk):
    path = elk.folder / "anywhere.csv"
    path.write_text("kind,name,time,through,hours (h/d),by\nhours,a,1/2/2026,1/31/2026,10,x\n")
    [found] = entries_from_sheet(path, elk.site, None)
    assert (found.figures, found.until) == ({"hours": 300}, JANUARY[1])
