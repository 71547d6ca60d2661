"""Rows and columns that could be misread without a word, beside honest ones that look like them.

The expected samples are the numbers that each log was written from.
"""

# ruff: noqa: E501 (a layout per line)
import re

import pytest

from metering.errors import InputError
from tests.connectors.files.layouts import EXPECTED, OIL, PLAIN, SECOND_BAD, follow, log
from tests.connectors.files.sites import load, utc

BOTH = OIL + '\ntemp = { unit = "degF" }'


def forty_rows(header, usual, odd, at=(35,)):
    rows = (
        (odd if n in at else usual).format(t=f"2026-03-14 06:{n:02}", oil=2400.5 + n, temp=80.5 + n % 3)
        for n in range(40)
    )  # fmt: skip
    return "\n".join([header, *rows]) + "\n"


SHIFTED = {
    "lost": ("Time,Oil,Temp", "{t},{oil},{temp}", "{t},{temp}"),
    "lost among like values": ("Time,Oil,Temp", "{t},900,905", "{t},905"),
    "lost an unread cell": ("Time,WHP,Oil,Temp", "{t},900,{oil},{temp}", "{t},{oil},{temp}"),
    "lost before a comment": ("Time,Oil,Temp,Comment", "{t},{oil},{temp}", "{t},{temp},choke changed"),
    "lost before a last separator": ("Time;Oil;Temp", "{t};{oil};{temp};", "{t};{temp};"),
    "decimal comma": ("Time,Oil,Temp,Comment", "{t},{oil},{temp},", "{t},2435,5,{temp},"),
    "decimal comma, same count": ("Time,Oil,Temp,Comment", "{t},{oil},{temp},", "{t},2435,5,{temp}"),
    "decimal comma in the last value": ("Time,Oil,Temp,Comment", "{t},{oil},{temp}", "{t},{oil},80,5"),
    "gained under a last tab": ("Time\tOil\tTemp\t", "{t}\t{oil}\t{temp}\t", "{t}\t\t{oil}\t{temp}"),
    "gained a number": ("Time\tOil\tTemp\t", "{t}\t{oil}\t{temp}\t", "{t}\t7\t{oil}\t{temp}\t"),
    "gained before an empty column": ("Time,Oil,Temp,BSW", "{t},{oil},{temp},", "{t},,{oil},{temp},"),
}  # fmt: skip


@pytest.mark.parametrize("form", SHIFTED)
def test_a_shifted_row_is_set_aside(tmp_path, form):
    found, summary = load(tmp_path, forty_rows(*SHIFTED[form]), tags=BOTH)
    assert len(found) == 78
    assert utc("2026-03-14T06:35") not in {at for at, *_ in found}
    assert re.search(r"lost or gained a cell: 1 \(.*line 37", summary)


HONEST = {
    "no last cell": ("Time,Oil,Temp", "{t},{oil},{temp}", "{t},{oil}"),
    "no empty comment": ("Time,Oil,Temp,Comment", "{t},{oil},{temp},", "{t},{oil},{temp}"),
    "a number as comment": ("Time,Oil,Temp,Comment", "{t},{oil},{temp},", "{t},{oil},{temp},64"),
    "a rare last cell": ("Time,Oil,Temp,BSW", "{t},{oil},{temp}", "{t},{oil},{temp},80"),
    "a spare separator": ("Time,Oil,Temp", "{t},{oil},{temp}", "{t},{oil},{temp},"),
    "a word for a value": ("Time,Oil,Temp,Comment", "{t},{oil},{temp}", "{t},{oil},gauge out"),
    "lost after the tags": ("Time,Oil,Temp,WHP,BSW", "{t},{oil},{temp},900,1", "{t},{oil},{temp},1"),
}  # fmt: skip


@pytest.mark.parametrize("form", HONEST)
def test_a_row_of_another_shape_whose_values_are_in_place_is_read(tmp_path, form):
    found, _ = load(tmp_path, forty_rows(*HONEST[form], at=(0, 20, 21, 39)), tags=BOTH)
    assert [value for _, tag, value in found if tag == "oil"] == [2400.5 + n for n in range(40)]


def test_a_last_line_that_is_cut_off_is_only_cut_short(tmp_path):
    content = forty_rows("Time,Oil,Temp", "{t},{oil},{temp}", "{t},24", at=(39,)).rstrip()
    found, summary = load(tmp_path, content, tags=BOTH)
    assert len(found) == 78
    assert "cut short: 1" in summary


def test_many_shifted_rows_stop_the_run(tmp_path):
    with pytest.raises(InputError, match="line 12: this row and 29 more"):
        load(tmp_path, forty_rows(*SHIFTED["lost"], at=range(10, 40)), tags=BOTH)


READ = {
    "nachm.": log("Datum;Zeit;Tageszeit;Oil", "{t:%F;%I:%M};{0};{v}", ["nachm.", "nachm.", "vorm."]),
    "nachm. in the cell": log("Datum;Zeit;Oil", "{t:%F;%I:%M} {0};{v}", ["nachm.", "nachm.", "vorm."]),
    "before the hour": log("Time,Oil", "{t:%Y/%m/%d} {0} {t:%I:%M},{v}", ["下午", "下午", "上午"]),
    "maintenance on a 24-hour clock": log("Time,PM,Oil", "{t},{0},{v}", "011"),
    "a modem's signal": log("Time,Oil,Signal Quality", "{t},{v},{0}", [20, 24, 28]),
    "an error in percent": log("Time,Oil,Error (%)", "{t},{v},{0}", "010"),
    "an estimate": log("Time,Oil,Estimated Oil", "{t},{v},{0}", [120, 0, 130]),
    "high and low alarms": log("Time,Oil,Alarm", "{t},{v},{0}", ["HH", "", "Low flow"]),
    "a pump's alarm": log("Time,Oil,Pump Alarm", "{t},{v},{0}", ["", "F", ""]),
    "begin and end of logging": log("Time,Tagname,Value,Status,Marker", "{t},oil,{v},,{0}", "B E"),
}  # fmt: skip


@pytest.mark.parametrize("form", READ)
def test_no_key_is_needed(tmp_path, form):
    assert load(tmp_path, READ[form], tags=OIL)[0] == EXPECTED


ADVISED = {
    "a flag": (log("Date,Time,PM,Oil", "{t:%F,%I:%M},{0},{v}", "110"), EXPECTED),
    "a flag for the morning": (log("Is AM,Time,Oil", "{0},{t:%F %I:%M},{v}", [False, False, True]), EXPECTED),
    "a flag under AM/PM": (log("Time,AM/PM,Oil", "{t:%F %I:%M},{0},{v}", "110"), EXPECTED),
    "letters": (log("Time,Period,Oil", "{t:%F %I:%M},{0},{v}", "PPA"), EXPECTED),
    "an offset": (log("Time,Offset,Oil", "2026-03-14 {0}:00,-5,{v}", [17, 18, 19]), EXPECTED),
    "a marker": (log("Time,Oil,Marker", "{t},{v},{0}", ["", "E", ""]), SECOND_BAD),
    "an alarm": (log("Time,Oil,Oil Alarm", "{t},{v},{0}", ["NR", "IOP", "HI"]), SECOND_BAD),
    "other names": (PLAIN.replace("\n2026-03-15", "\nHeure,Huile\n2026-03-15"), EXPECTED),
}  # fmt: skip


@pytest.mark.parametrize("form", ADVISED)
def test_the_advice_works(tmp_path, form):
    content, expected = ADVISED[form]
    with pytest.raises(InputError) as refusal:
        load(tmp_path, content, tags=OIL)
    settings, tags = follow(str(refusal.value), "", OIL)
    assert load(tmp_path, content, settings, tags=tags)[0] == expected


def test_a_time_format_does_not_hide_a_column_of_pm(tmp_path):
    content = log("Time,Half,Oil", "{t:%Y %j %I%M,%p},{v}")
    assert load(tmp_path, content, 'time_format = "%Y %j %H%M"', tags=OIL)[0] == EXPECTED


def test_an_offset_that_is_the_sites_own_needs_no_key(tmp_path):
    content = log("Time,Offset,Oil", "2026-03-14 {0}:00,-5,{v}", [17, 18, 19])
    assert load(tmp_path, content, tags=OIL, zone="America/Chicago")[0] == EXPECTED


def test_positions_do_not_pass_columns_in_another_order(tmp_path):
    content = log("Time,Oil,Gas", "{t},{v},5") + "Time,Gas,Oil\n2026-03-15 01:00,5,7\n"
    with pytest.raises(InputError, match="another order"):
        load(tmp_path, content, tags=OIL.replace("{", "{ column = 2,"))


@pytest.mark.parametrize("head", ["Time,Oil", "Date: 2026-03-14\nTime,Oil"])
@pytest.mark.parametrize(("choice", "first"), [(0, 11), (1, 23)])
def test_start_settles_a_12_hour_clock_without_am_or_pm(tmp_path, head, choice, first):
    times = [f"2026-03-{14 + hour // 24}T{hour % 24:02}:00" for hour in range(first, first + 4)]
    days = ["" if "Date" in head else f"{at[:10]} " for at in times]
    rows = (f"{day}{hour}:00,5\n" for day, hour in zip(days, (11, 12, 1, 2), strict=True))
    content = f"{head}\n{''.join(rows)}"
    with pytest.raises(InputError, match="AM or PM") as refusal:
        load(tmp_path, content, tags=OIL)
    starts = re.findall(r"start = [\dT:-]+", str(refusal.value))
    found, _ = load(tmp_path, content, starts[choice], tags=OIL)
    assert [at for at, *_ in found] == list(map(utc, times))
    if "Date" not in head:
        with pytest.raises(InputError, match="does not fit"):
            load(tmp_path, content, starts[1 - choice], tags=OIL)


def test_start_puts_a_short_file_in_the_evening(tmp_path):
    content = "Time,Oil\n2026-03-14 10:00,2400\n2026-03-14 11:00,1200.5\n"
    assert load(tmp_path, content, "start = 2026-03-14T22:00:00", tags=OIL)[0] == EXPECTED[:2]


@pytest.mark.parametrize("values", [(2400, 88888, 0), (-7000, -9999, -12000)])
def test_a_likely_sentinel_stops_the_run(tmp_path, values):
    with pytest.raises(InputError, match=re.escape(f"no_signal = [{values[1]}]")):
        load(tmp_path, log("Time,Oil", "{t},{0}", values), tags=OIL)


def test_a_negative_number_like_a_sentinel_is_read_among_its_like(tmp_path):
    content = log("Time,Oil", "{t},{0}", [-9950, -9999, -10020])
    assert load(tmp_path, content, tags=OIL)[0][1][2] == -9999
