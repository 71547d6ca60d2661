"""One small log in the layouts of gauges, SCADA systems and hand-kept sheets.

Each gives the samples that it was written from.
"""

# ruff: noqa: E501 (a layout per line)
import re
from datetime import time

import pytest

from tests.connectors.files.books import OLD_EXCEL, ods, xlsx
from tests.connectors.files.layouts import (
    EXPECTED,
    LAS,
    LATER,
    OIL,
    PLAIN,
    SECOND_BAD,
    by_day,
    cells,
    log,
)
from tests.connectors.files.sites import drain, load, samples, source_of, write_site

READ = {
    "merged groups": log("Time,Pressure,,Oil,\n,Tubing,Casing,Rate,Total", "{t},9,8,{v},7"),
    "group over time and value": log("WHP,,Oil,\nTime,Value,Time,Value", "2026-01-01,9,{t},{v}"),
    "time per tag": log("Time,WHP,Time,Oil", "2026-03-14 06:0{0},9,{t},{v}", "123") + "2026-03-14 06:04,9,,\n",
    "named time per tag": log("WHP Time,WHP,Oil Time,Oil", "2026-03-14 06:0{0},9,{t},{v}", "123"),
    "time after each tag": log("WHP,Time,Oil,Time", "9,2026-03-14 06:0{0},{v},{t}", "123"),
    "date and time per tag": log("Date,Time,WHP,Date,Time,Oil", "{t:%F},06:00,9,{t:%F,%R},{v}"),
    "date once a day": log("Date,Time,Oil", "{0},{t:%R},{v}", ["14/03/2026", "", "15/03/2026"]),
    "date once a report": log("Date,Time,Oil", "{0},{t:%R},{v}", ["14/03/2026", "", ""]),
    "date on its own line": log("Date,Time,Oil\n2026-03-14,,", ",{t:%R},{v}"),
    "date once, in one column": log("Time,Oil", "{0}{t:%R},{v}", ["2026-03-14 ", "", ""]),
    "date in the title": log("Date:,14-Mar-2026\nTime,Oil", "{t:%R},{v}"),
    "midnight under the old date": log("Date,Time,Oil", "2026-03-14,{t:%R},{v}"),
    "2200": log("Date,Time,Oil", "{t:%F,%H%M},{v}"),
    "2400": log("Date,Time,Oil", "2026-03-14,{0},{v}", [2200, 2300, 2400]),
    "2200 beside the date": log("Time,Oil", "{t:%m/%d/%Y %H%M},{v}"),
    "hours from 0": log("Date,Hour,Oil", "{t:%F},{t.hour},{v}"),
    "hours to 24": log("Date,Hour,Oil", "{0},{v}", ["2026-03-14,23", "2026-03-14,24", "2026-03-15,1"]),
    "hour and minute": log("Date,Hour,Minute,Oil", "{t:%F,%H,%M},{v}"),
    "calendar with an hour": log("Year,Month,Day,Hour,Oil", "{t:%Y,%m,%d,%H},{v}"),
    "AM or PM apart": log("Date,Time,AM/PM,Oil", "{t:%F,%I:%M,%p},{v}"),
    "AM or PM unnamed": log("Time,,Oil", "{t:%F %I:%M,%p},{v}"),
    "hours as ranges": log("Date,Time,Oil", "{t:%F},{t:%R}-{0}:00,{v}", [23, 24, "01"]),
    "offset column": log("Time,Offset,Oil", "2026-03-14 {0}:00,-05:00,{v}", [17, 18, 19]),
    "a serial and a clock": log("Date,Time,Oil", "{0},{t:%R},{v}", [46095, 46095, 46096]),
    "10 PM": log("Date,Time,Oil", "{t:%F,%I %p},{v}"),
    "colons": log("Time,Oil", "{t:%m:%d:%Y:%H:%M:%S},{v}"),
    "abbreviations": log("Time,Oil", "2026-03-14 {0},{v}", ["17:00 CDT", "17:00 CST", "19:00 EST"]),
    "zone column": log("Time,Zone,Oil", "2026-03-14 {0}:00,MDT,{v}", [16, 17, 18]),
    "spaces, PM": log("    Date     Time   Casing Press     Oil", "{t:%d-%b-%y %I:%M %p}    900 {v:7}"),
    "spaces, one name for the time": log("Time                 Tubing Press  Oil", "{t}  900           {v}"),
    "single spaces in the names": log("      Date  Time Tubing Press    Oil", "{t:%F %R}          900 {v:6}"),
    "spaces, a blank and a remark": log(
        "Date        Time     WHP      Oil   Remarks\n----------  -----  -----  -------",
        "{t:%F  %R}  {0:>5}  {v:7}   {1}", ["900", "", "901"], ["", "gauge out", ""],
    ),
    "spaces, a name of two words": log("Well      Time               Oil", "North 1   {t:%F %R}   {v}"),
    "LAS": log(LAS.format("NO") + "DATE. :\nTIME. :\nOIL .STB/D : rate\n~A", "{t} {v}"),
    "LAS, wrapped": log(LAS.format("YES") + "TIME. :\nP.psia :\nOIL. :\n~A", "{t:%FT%T}\n -999.25 {v}"),
    "xls": OLD_EXCEL,
    "ods": ods({"Log": [["Job 7"], [None], ["Time", "Oil"], *cells()]}),
    "sheet per day": xlsx(by_day("Day 1", "Day 2")),
    "sheet per day, dated by name": xlsx({
        "14 Mar 2026": [["Time", "Oil"], [time(22), 2400], [time(23), 1200.5]],
        "15 Mar 2026": [["Time", "Oil"], [time(0), 0]],
    }),
    "twins": log("Time,Oil,Oil", "{t},{v},{v}"),
    "id and name": log("TagId,TagName,Time,Value", "7,oil,{t},{v}"),
    "unit after the name": log("Time,Oil bbl/d", "{t},{v}"),
    "unit spelled out": log("Time,Oil (bbls/day)", "{t},{v}"),
    "unit with a remark": log("Time,Oil (STB/D @ 60F)", "{t},{v}"),
    "a time per instrument": log("PT1.Time,WHP,FT1.Time,Oil", "2026-03-14 06:0{0},9,{t},{v}", "123"),
    "a tag's name over its times": log("WHP,,Oil,", "2026-03-14 06:0{0},9,{t},{v}", "123"),
    "a tag that begins late": "Time,WHP,Time,Oil\n" + "2026-03-14 06:00,9,,\n" * 40 + log("", ",,{t},{v}")[1:],
    "22h00": log("Date;Heure;Oil", "{t:%F;%Hh%M};{v}"),
    "22.00.00": log("Date;Time;Oil", "{t:%F;%H.%M.%S};{v}"),
    "10:00p": log("Time,Oil", "{t:%F %I:%M}{0},{v}", "ppa"),
    "a database's times": log("Time,Oil", "{t:%d-%b-%Y %I.%M.%S.000 %p},{v}"),
    "the year last": log("Time,Oil", "{t:%a %b %d %T} UTC 2026,{v}"),
    "hours from Greenwich": log("Time,GMT Offset,Oil", "2026-03-14 {0}:00,-5,{v}", [17, 18, 19]),
    "a date among the job details": log("Well:,A-1,Report date:,2026-03-14\n\nTime,Oil", "{t:%H%M},{v}"),
    # These change nothing, and must not stop a run.
    "no error": log("Time,Oil,Status,Error", "{t},{v},No Error,None"),
    "a dead channel": log("Time,Oil,WHP", "{t},{v},Bad"),
    "a pump's fault": log("Time,Oil,Pump", "{t},{v},{0}", ["Good", "Bad", "Fault"]),
    "approval": log("Time,Oil,Approval", "{t},{v},{0}", "AAP"),
    "a well that is opened": log("Time,Well,Oil", "{t},{0},{v}", ["Open", "Open", "Shut in"]),
    "a gauge that is swapped": log("Time,Gauge,Oil", "{t},SN{0},{v}", "112"),
    "spare columns": log("Time,Oil,Spare 1,Spare 2", "{t},{v}"),
    "other units in titles": "Gas in Mcf/d\nOil target (m3/d): 500\nOil meter range 0-500 m3/d\n\n" + PLAIN,
    "one well": log("Well,Time,Oil", "A-1,{t},{v}"),
    "remarks": log("Time,Oil,Comment", "{t},{v}{0}", ["", ",choke changed", ""]),
    "no remarks": log("Time,Oil,Comment", "{t},{v}"),
    "the well's status": log("Time,Oil,Status", "{t},{v},{0}", ["Flowing", "Cleaning up", "Shutdown"]),
    "a pump's status": log("Time,Oil,Pump Status", "{t},{v},{0}", "101"),
    "a steady code": log("Time,Oil,Status", "{t},{v},0"),
    "another tag's quality": log("Time,Oil,Gas,Gas Quality", "{t},{v},5,{0}", ["Good", "Bad", "Good"]),
    "another tag's bare quality": log("Time,Gas,Quality,Oil,Quality", "{t},5,Bad,{v},Good"),
    "a meter's reading": log("Time,Meter,Oil", "{t},100{0},{v}", "123"),
    "a rate called Q": log("Time,Oil,Q Oil", "{t},{v},12{0}", "123"),
    "the water's quality": log("Time,Oil,Water Quality", "{t},{v},{0}", ["Good", "Bad", "Good"]),
    "bad weather": log("Time,Oil,Comment", "{t},{v},{0}", ["good", "bad weather", "good"]),
    "a date among the values": log("Time,Gas,Date,Oil", "{t},5,2026-01-01,{v}"),
    "shifts": log("Time,Shift,Oil", "{t},{0},{v}", ["Day", "Night", "Day"]),
    "a title on each page": "Well: A-1\n" + PLAIN.replace("\n2026-03-15", "\nWell: A-1\nTime,Oil\n2026-03-15"),
    "a table of totals below": PLAIN + "\nTotal,Gas\n150,7\n",
    "many job details": "".join(f"Coefficient {n},0.5\n" for n in range(150)) + PLAIN,
}  # fmt: skip


@pytest.mark.parametrize("form", READ)
def test_a_layout_is_read_without_a_key(tmp_path, form):
    tags = OIL.replace("{", '{ column = "Oil Rate",') if form == "merged groups" else OIL
    assert load(tmp_path, READ[form], tags=tags)[0] == EXPECTED


MARKED = {
    "row": log("Time,Oil,Gas,Quality", "{t},{v},5,{0}", ["Good", "Bad", "Good"]),
    "named": log("Time,Oil,Gas,Oil_Status", "{t},{v},5,{0}", ["OK", "Comm Fail", "OK"]),
    "bare, per tag": log("Time,Oil,Quality,Gas,Quality", "{t},{v},{0},5,0", [192, 0, 192]),
    "unnamed": log("Time,Oil,", "{t},{v},{0}", ["Good", "Bad", "Good"]),
    "under a group": log("Time,Oil,\n,Value,Status", "{t},{v},{0}", ["Good", "Bad", "Good"]),
    "after its value": log("Time,Oil,FT101 Quality,Gas", "{t},{v},{0},5", [192, 0, 192]),
    "flag": log("Time,Oil,Flag", "{t},{v},{0}", ["", "BAD", ""]),
    "valid": log("Time,Oil,IsValid", "{t},{v},{0}", [True, False, True]),
    "HMI": log("VarName;TimeString;VarValue;Validity", "oil;{t};{v};{0}", "101"),
    "second status": log("Tag,Time,Value,Status,Error", "oil,{t},{v},Good,{0}", "010"),
    "German": log("Variable;Zeit;Wert;Gültig", "oil;{t};{v};{0}", "101"),
    "Spanish": log("Time,Oil,Estado", "{t},{v},{0}", ["Bueno", "Malo", "Bueno"]),
    "an instrument's": log("Time,Oil,FT101_Valid", "{t},{v},{0}", "101"),
    "LAS null": READ["LAS"].replace("1200.5", "-999.2500"),
}


@pytest.mark.parametrize("form", MARKED)
def test_a_value_that_is_marked_bad_is_not_used(tmp_path, form):
    assert load(tmp_path, MARKED[form], tags=OIL)[0] == SECOND_BAD


def test_a_file_from_within_an_outage_is_all_bad(tmp_path):
    found, _ = load(tmp_path, log("Time,Oil,Quality", "{t},{v},24"), tags=OIL)
    assert [value for *_, value in found] == [None] * 3


def test_a_folder_names_what_it_passes_over_and_how_to_read_it(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    (folder / "a.csv").write_text(PLAIN)
    (folder / "b.log").write_text("Time,Oil\n" + LATER)
    (folder / "crew.ods").write_bytes(ods({"Crew": [["Name", "Shift"], ["driver", 1]]}))
    site = write_site(tmp_path, tags=OIL, path="logs")
    source = source_of(site)
    assert samples(drain(source)) == EXPECTED
    summary = "\n".join(source.summary())
    assert "crew.ods: it lacks the columns" in summary
    advice = re.search(r"b\.log: to read it, set (path = \[.*?\])", summary)[1]
    site.write_text(site.read_text().replace('path = "logs"', advice))
    assert len(samples(drain(source_of(site)))) == 4


def test_a_workbook_that_gains_a_day_gives_only_that_day(tmp_path):
    sheets, site = by_day("Day 1", "Day 2"), write_site(tmp_path, tags=OIL)
    (tmp_path / "log.xlsx").write_bytes(xlsx({"Day 1": sheets["Day 1"]}))
    position = drain(source_of(site))[-1].position
    (tmp_path / "log.xlsx").write_bytes(xlsx(sheets))
    assert samples(drain(source_of(site, position))) == EXPECTED[2:]


def test_a_last_sheet_with_only_midnight_is_no_daily_sheet(tmp_path):
    assert load(tmp_path, READ["sheet per day"], tags=OIL, hour=7)[0] == EXPECTED
