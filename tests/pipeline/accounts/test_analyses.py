"""Dated analyses from a laboratory's sheet."""

from types import SimpleNamespace

import openpyxl
import pytest
from typer.testing import CliRunner

from connectors.site_files import load_site_file
from metering.errors import InputError
from pipeline.accounts import actions
from pipeline.cli import app
from pipeline.embedded import runner
from pipeline.embedded.new_analyses import NewAnalyses
from tests.connectors.test_site_watch import Watch
from tests.metered import moment
from tests.pipeline.accounts.pad import Pad

SITE = """
[site]
id = "pad"
timezone = "UTC"
contract_hour = 6
base_pressure = "14.696 psia"
base_temperature = "60 degF"
calculation_period = "60 min"
[sources.logger]
kind = "file"
path = "log-*.csv"
stale_after = "10 min"
[tags]
check = { unit = "m3/h" }
[analyses]
path = "lab.*"
[runs.gas]
kind = "linear-gas"
rate = "check"
pressure = "14.696 psia"
temperature = "60 degF"
compressibility = "ideal"
composition = { methane = 100 }
"""
HEADINGS = "name,time,by,number,Methane,C2,C6+\n"
ROW = "gas,2026-01-30,lab,R-1,94,5,1\n"
MJ_PER_SM3 = 1055.05585262e-6 / 0.028316846592


@pytest.fixture
def pad(tmp_path):
    pad = Pad(tmp_path)
    pad.site.write_text(SITE)
    (tmp_path / "lab.csv").write_text(HEADINGS)
    return pad


def analysis_at(pad, time="2026-01-30T06:00Z"):
    run = load_site_file(pad.site).site.runs["gas"].at(moment(time))
    return {name: 100 * share for name, share in run.composition.items()}


def waiting(pad):
    rows = pad.export("exceptions")
    return [row["subject"] for row in rows if row["kind"] == "recalc_waiting"]


def test_a_late_analysis_is_listed_until_recalc_applies_it_and_so_is_its_withdrawal(pad):
    # By hand, from GPA 2145's Btu per ideal cubic foot.
    lean = 6000 * 1010.0 * MJ_PER_SM3
    heavy = 0.6 * 4755.9 + 0.3 * 5502.6 + 0.1 * 6249.0
    rich = 6000 * (0.94 * 1010.0 + 0.05 * 1769.7 + 0.01 * heavy) * MJ_PER_SM3
    pad.log(5, 7).run()
    (pad.folder / "lab.csv").write_text(HEADINGS + ROW)
    pad.log(7 + 1 / 6, 8).run()
    assert pad.figures("gas", "hour", "energy_mj")[:3] == pytest.approx([lean, lean, rich])
    assert waiting(pad) == ["gas"]
    events = [(row["detail"], row["by"]) for row in pad.export("events")]
    assert ("runs.gas.composition.methane from 100 to 94.0: analysis R-1", "lab") in events

    assert "energy_mj" in pad.recalc()
    assert pad.figures("gas", "hour", "energy_mj")[:3] == pytest.approx([lean, rich, rich])
    assert not waiting(pad)
    pad("verify")
    listed = CliRunner().invoke(app, ["preview", str(pad.site)]).output
    assert f"heating value {rich / 6000:.3f} MJ/Sm3 ({100 * (rich / lean - 1):+.2f} %)" in listed

    (pad.folder / "lab.csv").write_text(f"accepted,{HEADINGS}no,{ROW}")
    pad.log(8 + 1 / 6, 9).run()
    assert waiting(pad) == ["gas"]


@pytest.mark.parametrize(
    "text",
    [
        "Report\n\nRun;Time;By;CH4 (mol %);Ethane mol%;Hexanes plus;H2S;Total\r\n"
        "gas;30.01.2026;lab;94,000;5,000;1,000;n.d.;100\r\n",
        "name\ttime\tby\tC1\tC2\tC6+\tHe\ngas\t2026-01-30 06:00\tlab\t0.94\t0.05\t0.01\t<0.01\n",
        "name,time,by,C1,C2,C6+ (ppm)\ngas,2026-01-30,lab,94 %,5,10000\n",
        HEADINGS + ROW + ROW,
        "name,time,by,C1,C2,C6+,H2S (ppm),He\ngas,2026-01-30,lab,0.94,0.05,1 %,<1,trace\n",
        "Meter,Sample date,Effective date,Lab,Methane (C1),C2,C6+\n,,,,mol %,mol %,ppm\n"
        "gas,2026-01-12,2026-01-30,lab,94,5,10000\n",
    ],
)
def test_sheets_as_they_are_saved(pad, text):
    (pad.folder / "lab.csv").write_text(text, encoding="utf-8-sig")
    assert analysis_at(pad) == pytest.approx({"C1": 94, "C2": 5, "C6+": 1})
    assert analysis_at(pad, "2026-01-30T05:59Z") == {"C1": 100}


def test_a_workbook_and_a_dated_change_of_the_same_time(pad):
    book = openpyxl.Workbook()
    for row in (HEADINGS.strip().split(","), ["gas", "2026-01-30", "lab", 7, 94, 5, 1]):
        book.active.append(row)
    book.save(pad.folder / "lab.xlsx")
    change = 'at = 2026-01-30T06:00:00\nby = "shift"\nreason = "proving"\nmeter_factor = 1.01'
    pad.site.write_text(f"{SITE}[[runs.gas.changes]]\n{change}")
    version = load_site_file(pad.site).site.runs["gas"].versions[-1]
    assert (version.by, version.reason) == ("shift; lab", "proving; analysis 7")
    assert (version.settings.meter_factor, version.settings.composition["C2"]) == (1.01, 0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",C2,", ",Benzene,", "line 1: 'Benzene' is neither"),
        (",C2,", ",C2 (wt %),", "line 1: 'C2 .wt %.' is neither"),
        (",C2,", ",CH4,", "two columns are C1"),
        (",C2,", ",C7,", r"line 2: runs.gas: C6\+ already holds C7"),
        ("C6+", "C7+", r"line 2: runs.gas: say what C7\+ is made of"),
        (",94,", ",84,", "line 2: the analysis adds up to 90 %"),
        (",5,1", ",5,", r"line 2: C6\+ is empty"),
        (",5,", ",-5,", "line 2: C2 '-5' is not a mole percent"),
        (",5,", ",5,0,", "line 2: a cell has no column name"),
        ("gas,", "gaz,", "did you mean 'gas'"),
        ("lab,", ",", "line 2: say who"),
        ("2026-01-30", "02/03/2026", "analyses.date_order"),
        (ROW, ROW + ROW.replace("94,5", "93,6"), "line 3: .*line 2 has another analysis"),
        ("time,", "when,", "no analysis is found"),
        ("name,", "Weight %\nname,", "says 'Weight %', and only mole percent"),
        (ROW, f",,,,wt %,wt %,wt %\n{ROW}", "line 2: the sheet says 'wt %'"),
        (f"\n{ROW}", ",Total\ngas,2026-01-30,lab,,94,3,1,100", "98 %, but its total is 100 %"),
        (",5,1", ",5,<1", "'<1' is too much to count as zero"),
    ],
)
def test_a_faulty_sheet_is_refused_with_its_place(pad, old, new, message):
    (pad.folder / "lab.csv").write_text((HEADINGS + ROW).replace(old, new))
    with pytest.raises(InputError, match=message):
        load_site_file(pad.site)


def test_an_analysis_that_the_run_would_not_use_is_refused(pad):
    (pad.folder / "lab.csv").write_text(HEADINGS + ROW)
    pad.site.write_text(f'{SITE}heating_value = "38 MJ/Sm3"')
    with pytest.raises(InputError, match="heating_value would be used in place of this analysis"):
        load_site_file(pad.site)


def test_a_site_file_without_its_sheets_is_no_basis_for_a_recalculation(pad):
    asked = {"start": "2026-01-30", "end": "2026-01-31", "by": "me", "reason": "late"}
    with pad.ledger() as ledger, pytest.raises(InputError, match="did not come with it"):
        actions.recalc(ledger, pad.data, "pad", site_file=SITE, **asked)


def test_the_edge_follows_the_sheet_and_goes_on_while_it_is_faulty(pad):
    watch = Watch([pad.site])
    first = watch.sites["pad"]
    watch.after(3)
    (pad.folder / "lab.csv").write_text(HEADINGS + ROW.replace("94", "9"))
    watch.after(3)
    assert watch.sites["pad"] is first
    assert "adds up to 15 %" in watch.problems[pad.site]
    (pad.folder / "lab.csv").write_text(HEADINGS + ROW)
    watch.after(3)
    assert watch.sites["pad"].site.runs["gas"].last.composition["C2"] == 0.05
    assert not watch.problems


REPORT = """Certificate of analysis,,,
Station name:,Smith 1H,Report no.:,R-7
Sample date:,2026-01-12,Pressure:,50 psig
Effective date: 2026-01-30,,,
,,,
Component,Mol. %,Wt. %,GPM
Nitrogen,1.200,1.8,
Hydrogen Sulfide,<0.01,<0.01,
Methane,91.000,80.2,
Ethane,5.000,8.3,1.33
i-Butane,1.500,4.8,0.49
"2,2-dimethylpropane",0.300,1.2,0.11
Helium,trace,trace,
Hexanes Plus,1.000,3.7,0.43
Total,100.000,100.0,2.36
,,,
Calculated properties,Total,C6+,
Relative density,0.63,3.2,
"""
REPORTED = {"N2": 1.2, "C1": 91, "C2": 5, "iC4": 1.5, "neoC5": 0.3, "C6+": 1}
SAMPLES = """Analyser;GC-2
Run;gas
;Unit;A;;B;
Valid from;;30.01.2026;;27.02.2026;
accepted;;;;;{}
;;% mass;% mol;% mass;% mol
Methane (C1);%;89,0;94,0;91,0;95,5
Ethane (C2);%;9,0;5,5;9,0;4,5
CO2;ppm;13000;5000;n.d.;n.d."""


def report(pad, text):
    pad.edit('path = "lab.*"', 'path = "lab.*"\nby = "lab"\nruns = { "Smith 1H" = "gas" }')
    (pad.folder / "lab.csv").write_text(text)


def test_a_report_with_its_components_down_the_rows(pad):
    report(pad, REPORT)
    assert analysis_at(pad) == pytest.approx(REPORTED)
    assert analysis_at(pad, "2026-01-30T05:59Z") == {"C1": 100}
    assert load_site_file(pad.site).site.runs["gas"].versions[-1].reason == "analysis R-7"


@pytest.mark.parametrize("accepted", ["", "no"])
def test_a_report_with_columns_for_each_sample(pad, accepted):
    report(pad, SAMPLES.format(accepted))
    first, second = {"C1": 94, "C2": 5.5, "CO2": 0.5}, {"C1": 95.5, "C2": 4.5}
    assert analysis_at(pad) == pytest.approx(first)
    assert analysis_at(pad, "2026-02-27T06:00Z") == pytest.approx(first if accepted else second)


def test_a_column_of_traces_and_a_sample_without_its_unit(pad):
    head = "Run,gas\nDate,2026-01-30,,2026-02-27\n,Mol %,ppm,Result\n"
    report(pad, f"{head}C1,95,,96\nC2,4.95,,4\nH2S,,500,0\n")
    assert analysis_at(pad) == pytest.approx({"C1": 95, "C2": 4.95, "H2S": 0.05})
    assert analysis_at(pad, "2026-02-27T06:00Z") == pytest.approx({"C1": 96, "C2": 4, "H2S": 0})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REPORT.replace("i-Butane", "Benzene"), "line 11: 'Benzene' is neither"),
        (REPORT.replace("Nitrogen", "Air"), "98.8 % without 1.200: 'Air' is neither"),
        (
            REPORT.replace("Hexanes Plus", "Heavies").replace("Total,1", ",1"),
            "'Heavies' is neither",
        ),
        (REPORT.replace("5.000", "3.000"), "column 2: .* 98 %, but its total is 100 %"),
        (REPORT.replace("Mol. %", "Result"), "says 'Wt. %'"),
        (REPORT + REPORT, "a second row is C1"),
        (SAMPLES.format("").replace("ppm", "mg/m3"), "says 'mg/m3'"),
        (SAMPLES.format("").replace("27.02.2026", ""), "has another analysis"),
    ],
)
def test_a_faulty_report_is_refused(pad, text, message):
    report(pad, text)
    with pytest.raises(InputError, match=message):
        load_site_file(pad.site)


def test_a_worksheet_of_analyses_is_never_passed_over(pad):
    book = openpyxl.Workbook()
    book.active.append(["A cover page"])
    for title, time in (("January", "time"), ("February", "when")):
        sheet = book.create_sheet(title)
        sheet.append(HEADINGS.strip().replace("time", time).split(","))
        sheet.append(["gas", "2026-01-30", "lab", 7, 94, 5, 1])
    book.save(pad.folder / "lab.xlsx")
    with pytest.raises(InputError, match="February: no analysis is found"):
        load_site_file(pad.site)


def test_preview_shows_the_heating_value_that_is_booked(pad):
    iso = 'heating_standard = "iso6976"\ncombustion_temperature = "25 degC"'
    pad.edit('compressibility = "ideal"', iso)
    (pad.folder / "lab.csv").write_text(HEADINGS + ROW)
    booked = pad.log(6, 7).run().figures("gas", "hour", "heating_value_mj_sm3")[0]
    assert (
        f"value {booked:.3f} MJ/Sm3" in CliRunner().invoke(app, ["preview", str(pad.site)]).output
    )


def test_a_live_run_takes_a_new_analysis_and_outlasts_a_faulty_one(pad, monkeypatch):
    """Each turn of its loop is a second."""
    pad.site.write_text(
        SITE.replace('kind = "file"\npath = "log-*.csv"', 'kind = "simulator"').replace(
            '"m3/h" }', '"m3/h", value = 6000 }'
        )
    )
    analyses, turns = NewAnalyses(pad.site), SimpleNamespace(now=0)
    clock = SimpleNamespace(monotonic=lambda: turns.now, sleep=lambda _: None)
    monkeypatch.setattr(runner, "time", clock)

    def stopping():
        turns.now += 1
        if row := {3: ROW, 10: ROW.replace("94", "9")}.get(turns.now):
            (pad.folder / "lab.csv").write_text(HEADINGS + row)
            pad.site.write_text("not TOML, and not read again")
        return turns.now > 15

    with pad.ledger() as ledger:
        live = runner.EmbeddedRunner(analyses.site_file, pad.data, ledger)
        live.run(stopping, analyses)
    assert any(
        "composition.C2 from not set to 5.0" in row["detail"] for row in pad.export("events")
    )
    assert "adds up to 15 %" in live.notices[-1]
