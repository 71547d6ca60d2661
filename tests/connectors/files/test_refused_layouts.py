"""Layouts that need a key are refused, and the advice of the refusal then gives the samples."""

# ruff: noqa: E501 (a layout per line)
from datetime import date

import pytest

from metering.errors import InputError
from tests.connectors.files.books import xlsx
from tests.connectors.files.layouts import (
    EXPECTED,
    LAS,
    LATER,
    MOMENTS,
    OIL,
    PLAIN,
    TIMES,
    VALUES,
    by_day,
    cells,
    follow,
    log,
)
from tests.connectors.files.sites import load


def with_other_well(header, row):
    rows = (
        row.format(well, t=t.replace(minute=minute), v=v / share)
        for t, v in zip(MOMENTS, VALUES, strict=True)
        for well, minute, share in (("1", 0, 1), ("2", 1, 1e-3))
    )
    return "\n".join([header, *rows]) + "\n"


ADVISED = {
    "two wells": with_other_well("Well,Time,Oil", "A-{0},{t},{v}"),
    "two numbered meters": with_other_well("Meter ID,Time,Oil", "{0},{t},{v}"),
    "two wells in a long file": with_other_well("Site,Tag,Time,Value", "A-{0},oil,{t},{v}"),
    "two wells in blocks": log("Navn,Time,Oil", "A,{t},{v}") + log("", "B,{t:%F %H}:01,7")[1:],
    "a name written once": log("Well,Time,Oil", "{0},{t},{v}", ["A", "", ""]) + log("", "{0},{t},7", ["B", "", ""])[1:],
    "a sheet per well": xlsx({"A-1": [["Time", "Oil"], *cells()], "B-2": [["Time", "Oil"], [date(2026, 3, 17), 5]]}),
    "two nodes": with_other_well("Node,Time,Oil", "{0},{t},{v}"),
    "two wells with like rates": "Slot,Time,Oil\n" + "".join(f"A-1,{t},{v}\nB-2,{t}:30,{v}\n" for t, v in zip(TIMES, VALUES, strict=True)),
    "elapsed minutes and seconds": log("Start: 2026-03-14 22:00\nElapsed (mm:ss),Oil", "{0}:00,{v}", ["00", 60, 120]),
    "a region in the heading": log("Time (Central),Oil", "2026-03-14 {0}:00,{v}", [17, 18, 19]),
    "an offset in the heading": log("Time (-05:00),Oil", "2026-03-14 {0}:00,{v}", [17, 18, 19]),
    "elapsed hours": log("Start: 2026-03-14 22:00:00\nTime (hr),Oil", "{0},{v}", [0, 1.0, 2.0]),
    "elapsed clock": log("Started,2026-03-13 22:00\nElapsed,Oil", "{0}:00:00,{v}", [24, 25, 26]),
    "seconds that look like days": log("Start: 2026-03-14 10:00\nTime (s),Oil", "{0},{v}", [43200, 46800, 50400]),
    "elapsed LAS": log(LAS.format("NO") + "ETIM.MIN :\nOIL. :\n~A", "{0} {v}", [0, 60, 120]),
    "two times": log("Sampled time,Received time,Oil", "{t},{t:%F %H}:05,{v}"),
    "an ambiguous zone": log("Time,Oil", "2026-03-14 {0}:00 CST,{v}", [16, 17, 18]),
    "a zone in the heading": log("Time (UTC-6),Oil", "2026-03-14 {0}:00,{v}", [16, 17, 18]),
    "a zone in the title": log("Time zone: MDT\nTime,Oil", "2026-03-14 {0}:00,{v}", [16, 17, 18]),
    "twins that differ": log("Time,Oil,Oil", "{t},{v},7"),
    "data above": "Time,Gas\n2026-03-01 00:00,5\n" + PLAIN,
    "no header": PLAIN.partition("\n")[2],
    "a unit that is nearly known": log("Time,Oil (Mstb/d)", "{t},{v}"),
}  # fmt: skip


@pytest.mark.parametrize("form", ADVISED)
def test_the_advice_of_a_refusal_works(tmp_path, form):
    with pytest.raises(InputError, match=r"log\.csv") as refusal:
        load(tmp_path, ADVISED[form], tags=OIL)
    settings, tags = follow(str(refusal.value), "", OIL)
    assert load(tmp_path, ADVISED[form], settings, tags=tags)[0] == EXPECTED


BY_POSITION = 'oil = { column = 3, unit = "stb/d" }'
PARTS = "Well: A-1\n" + PLAIN
STOPPED = {
    "a spare tab": (log("No.\tTime\t\tOil\tTemp", "1\t{t}\t{v}\t80"), "does not fit", "", BY_POSITION),
    "a spare tab, and one more in the rows": (log("No.\tTime\t\tOil\tTemp", "1\t{t}\t{v}\t80\t"), "does not fit", "", BY_POSITION),
    "date and time in one cell": (log("No.,Date,Time,Oil,Temp", "1,{t},{v},80"), "does not fit", "", BY_POSITION),
    "a spare tab, and remarks": (log("No.\tTime\t\tOil\tTemp\tRemarks", "1\t{t}\t{v}\t80\tnone"), "does not fit", "", BY_POSITION),
    "a name of two words, not lined up": (log("Date Time Oil Rate Oil", "{t:%F %R} {v} 80"), "does not fit", "", BY_POSITION),
    "a name too few": (log("Stamp,Oil", "{t:%F,%R},{v}"), "header_row = 0", "header_row = 0", BY_POSITION),
    "an odd time in three columns": (log("Year,DOY,HHMM,Oil", "{t:%Y,%j,%H%M},{v}"), "time_format", 'time_format = "%Y %j %H%M"', OIL),
    "an odd time per tag": (log("Time,WHP,Time,Oil", "2026:073:060{0},9,{t:%Y:%j:%H%M},{v}", "123"), "time_format", 'time_format = "%Y:%j:%H%M"', OIL),
    "an odd time after each tag": (log("WHP,Time,Oil,Time", "9,2026:073:060{0},{v},{t:%Y:%j:%H%M}", "123"), "time_format", 'time_format = "%Y:%j:%H%M"', OIL),
    "a unit in a title": ("All rates in m3/d\n\n" + PLAIN, "line 1.*m3/d", "check_units = false", OIL),
    "a unit in a column of any name": (log("Time,Oil,Unidad", "{t},{v},m3/d"), "m3/d", "check_units = false", OIL),
    "barrels per hour": (log("Time,Oil (BOPH)", "{t},{v}"), "BOPH", "check_units = false", OIL),
    "a low header": ("Note\n" * 600 + PLAIN, "first 500 lines.*header_row", "header_row = 601", OIL),
    "an odd time": (log("Time,Oil", "{t:%Y day %j at %Hh},{v}"), "time_format", 'time_format = "%Y day %j at %Hh"', OIL),
    "days that look like seconds": (log("Time (s),Oil", "{0},{v}", [46095.916667, 46095.958333, 46096]), 'time_format = "excel"', 'time_format = "excel"', OIL),
    "elapsed without a unit": (log("Elapsed,Oil", "{0},{v}", "012"), "start", 'start = 2026-03-14T22:00:00\nelapsed_unit = "h"', OIL),
    "times of day": (log("Time,Oil", "{t:%R},{v}"), "start", "start = 2026-03-14", OIL),
    "codes": (log("Time,Oil,Status", "{t},{v},{0}", "001"), r'ignore_columns = \["Status"\]', 'ignore_columns = ["Status"]', OIL),
    "a test separator": (log("Well,Time,Oil", "{0},{t},{v}", "AAB"), r'ignore_columns = \["Well"\]', 'ignore_columns = ["Well"]', OIL),
    "a summary sheet": (xlsx(by_day("Day 1", "Day 2") | {"Best": [["Time", "Oil"], *cells()]}), r'"Day \*"', 'sheet = "Day *"', OIL),
    "a unit in its own column": (log("Time,Oil,Unit", "{t},{v},{0}", ["stb/d", "m3/d", "stb/d"]), "line 3.*m3/d", "check_units = false", OIL),
    "a unit after the name": (log("Time,Oil_m3/d", "{t},{v}"), "m3/d", "check_units = false", OIL),
    "a unit under aligned names": (log("Date        Time      Oil\n                     m3/d", "{t:%F  %R}  {v:6}"), "m3/d", "check_units = false", OIL),
}  # fmt: skip


@pytest.mark.parametrize("form", STOPPED)
def test_no_layout_is_a_dead_end(tmp_path, form):
    content, message, settings, tags = STOPPED[form]
    with pytest.raises(InputError, match=message):
        load(tmp_path, content, tags=OIL)
    assert load(tmp_path, content, settings, tags=tags)[0] == EXPECTED


REFUSED = {
    "other names": (PLAIN + "Time,Gas\n" + LATER, "line 5: a second header with other names"),
    "another unit": (PLAIN + "Time,Oil (m3/d)\n" + LATER, "line 5: a second header.*m3/d"),
    "names in French": (PLAIN + "Heure,Gaz\n" + LATER, "line 5: a second header with other names"),
    "an unknown unit": (PLAIN + "Time,Oil (Mstb/d)\n" + LATER, "line 5: a second header.*Mstb/d"),
    "a line on units": (PLAIN + "Units changed to m3/d\n" + LATER, "line 5.*m3/d"),
    "an uneven 12-hour clock": (log("Time,Oil", "2026-03-14 {0},{v}", ["11:10", "12:20", "01:05"]), "AM or PM"),
    "a day with another name": (
        xlsx(by_day("Day 1", "Day 2") | {"Day 3": [["Time", "Crude"], [date(2026, 3, 16), 5]]}), "'Day 3'.*no column",
    ),
    "another row of units": (PLAIN + "Time,Oil\n,m3/d\n" + LATER, "line 6: a second header.*m3/d"),
    "another well": (PARTS + "Well: B-2\n" + LATER, "line 6: the rows of 'B-2' follow"),
    "another title": ("North\n" + PLAIN + "South\n" + PLAIN.replace(":00:00", ":01:00"), "'South'"),
    "a bare name": (PLAIN + "B-2,\n" + log("", "{t:%F %H}:01,7")[1:], "title 'B-2'"),
    "a group's name": (log("Time,Oil,\n,Total,Rate", "{t},7,{v}"), "columns 2 and 3"),
    "depths": (log(LAS.format("NO") + "DEPT.FT :\nOIL. :\n~A", "30000.{0} {v}", "123"), "no column of dates"),
    "numbered periods": (log("Date,Period,Oil", "2026-03-14,{0},2400", "123"), "time_column"),
    "a 12-hour clock": (log("Time,Oil", "2026-03-14 {0}:00,{v}", [11, 12, "01"]), "AM or PM"),
    "wells on sheets": (xlsx(by_day("1", "2", lambda n: ["Well:", f"A-{n}"])), "different wells"),
    "a day without the column": (
        xlsx({"Day 1": [["Time", "Oil", "p"], *cells(after=[1])], "Day 2": [["Time", "Oil"], *cells()]}),
        "'Day 2'.*no column 'p'",
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", REFUSED)
def test_a_part_that_means_something_else_stops_the_run(tmp_path, form):
    tags = OIL + '\np = { unit = "psig" }' * (form == "a day without the column")
    with pytest.raises(InputError, match=REFUSED[form][1]):
        load(tmp_path, REFUSED[form][0], tags=tags)
