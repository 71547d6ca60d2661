"""Times, codes, sentinels and fractions that a reader could take for something else."""

import re
from datetime import date

import pytest

from metering.errors import InputError
from metering.times import HOUR
from tests.connectors.files.books import OLD_EXCEL, xlsx
from tests.connectors.files.layouts import (
    EXPECTED,
    OIL,
    PLAIN,
    SECOND_BAD,
    follow,
    log,
)
from tests.connectors.files.sites import load, utc


def test_clock_times_before_the_start_may_be_elapsed(tmp_path):
    content, start = log("Time,Oil", "0{0}:00:00,{v}", "123"), "start = 2026-03-14T21:00:00"
    with pytest.raises(InputError) as refusal:
        load(tmp_path, content, start, tags=OIL)
    assert (
        load(tmp_path, content, follow(str(refusal.value), start, OIL)[0], tags=OIL)[0] == EXPECTED
    )


def test_unknown_codes_are_graded_as_the_advice_says(tmp_path):
    content = log("Time,Oil,Quality", "{t},{v},{0}", "010")
    with pytest.raises(InputError) as refusal:
        load(tmp_path, content, tags=OIL)
    assert (
        load(tmp_path, content, follow(str(refusal.value), "", OIL)[0], tags=OIL)[0] == SECOND_BAD
    )


@pytest.mark.parametrize("sentinel", [-9999, -999.25, 99999, 32767, 3.4028234663852886e38])
def test_a_sentinel_stops_the_run_until_it_is_listed_or_in_range(tmp_path, sentinel):
    content = PLAIN.replace("1200.5", str(sentinel))
    with pytest.raises(
        InputError, match="line 3.*" + re.escape(f"no_signal = [{sentinel}]")
    ) as refusal:
        load(tmp_path, content, tags=OIL)
    in_range = OIL.replace("{", "{ range = [-1e5, 1e39],")
    for settings, tags in (follow(str(refusal.value), "", OIL), ("", in_range)):
        assert load(tmp_path, content, settings, tags=tags)[0][1][2] == sentinel


def by_minute(header, row):
    """Longer than the rows that a file is first judged by."""
    return f"{header}\n" + "".join(f"{row(m, f'{m // 60:02}:{m % 60:02}')}\n" for m in range(600))


def test_a_mark_late_in_a_column_of_any_name_stops_the_run(tmp_path):
    content = by_minute("Time,Oil,Info", lambda m, at: f"2026-03-14 {at},5,{'Bad' * (m == 550)}")
    with pytest.raises(InputError, match="line 552") as refusal:
        load(tmp_path, content, tags=OIL)
    found, _ = load(tmp_path, content, follow(str(refusal.value), "", OIL)[0], tags=OIL)
    assert [at for at, _, value in found if value is None] == [utc("2026-03-14T09:10")]


def test_dates_may_be_left_out_from_late_in_a_file(tmp_path):
    content = by_minute("Date,Time,Oil", lambda m, at: f"{'2026-03-14' * (m < 550)},{at},5")
    assert load(tmp_path, content, tags=OIL)[0][-1][0] == utc("2026-03-14T09:59")


@pytest.mark.parametrize(
    ("pattern", "message"), [("%Y-%m-%d", "'Time' holds times of day"), ("%Y-%m-%d %I:%M", "%p")]
)
def test_a_time_format_may_not_leave_out_a_part_of_the_time(tmp_path, pattern, message):
    with pytest.raises(InputError, match=message):
        load(
            tmp_path,
            log("Date,Time,Oil", "{t:%F,%I:%M},{v}"),
            f'time_format = "{pattern}"',
            tags=OIL,
        )


def test_a_number_like_a_sentinel_is_read_among_its_like(tmp_path):
    assert load(tmp_path, log("Time,Oil", "{t},{0}", [9990, 9999, 0]), tags=OIL)[0][1][2] == 9999


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("Date,Hours,Flow Time,Oil\n2026-03-07,24,24:00,1\n2026-03-08,18,18:00,2\n", ""),
        ("Date,Oil\n46088,1\n46089,2\n", ""),
        ("Time,Oil\n46088,1\n46089,2\n", 'stale_after = "25 h"'),
        ("Date,Hr,Oil\n2026-03-07,24,1\n2026-03-08,18,2\n", ""),
        ("Date,Oil\n2026.066,1\n2026.067,2\n", 'time_format = "%Y.%j"'),
        (xlsx({"Daily": [["Date", "Oil"], [date(2026, 3, 7), 1], [date(2026, 3, 8), 2]]}), ""),
        ("Date,Oil\n2026-03-07,1\n2026-03-08,2\n", 'clock_offset = "7 h"'),
    ],
    ids=["text", "serial", "serial under Time", "hours on", "by format", "workbook", "by offset"],
)
def test_a_date_alone_is_the_contract_day(tmp_path, content, settings):
    # Chicago moves from UTC-6 to UTC-5 at 02:00 on 8 March. An offset is added once, to midnight.
    found, _ = load(tmp_path, content, settings, tags=OIL, zone="America/Chicago", hour=7)
    second = "2026-03-08T13:00" if "offset" in settings else "2026-03-08T12:00"
    assert [at for at, *_ in found] == [utc("2026-03-07T13:00"), utc(second)]


def test_rows_past_midnight_under_the_old_date_may_come_a_second_late(tmp_path):
    rows = "".join(f"2026-03-14,{time},1\n" for time in ("23:58:00", "23:59:00", "00:00:01"))
    found, _ = load(tmp_path, f"Date,Time,Oil\n{rows}", tags=OIL)
    assert found[-1][0] == utc("2026-03-15T00:00:01")


def test_an_amount_per_day_counts_from_the_start_of_its_day_to_the_end(tmp_path):
    tags = 'oil = { unit = "bbl", counts = "per-sample" }'
    found, _ = load(tmp_path, "Date,Oil\n2026-03-14,100\n2026-03-15,50\n", tags=tags, hour=7)
    start = utc("2026-03-14T07:00")
    assert found == [(start + 24 * HOUR * n, "oil", v) for n, v in enumerate([0, 100, 50])]


def test_milliseconds_in_their_own_column_are_added(tmp_path):
    found, _ = load(tmp_path, "Date,Time,Millitm,Oil\n2026-03-14,22:00:00,250,1\n", tags=OIL)
    assert found[0][0] == utc("2026-03-14T22:00:00.250")


@pytest.mark.parametrize(("unit", "sizes"), [("in", [0.375, 0.5, 1.25]), ("64ths", [24, 32, 80])])
def test_chokes_in_fractions_of_an_inch(tmp_path, unit, sizes):
    content = log("Time,Choke (64ths)", "{t},{0}", ["24/64", "1/2", "1 1/4"])
    found, _ = load(tmp_path, content, tags=f'choke = {{ unit = "{unit}" }}')
    assert [value for *_, value in found] == sizes


def test_a_bare_number_among_fractions_is_not_taken_for_inches(tmp_path):
    with pytest.raises(InputError, match='unit = "64ths"'):
        load(tmp_path, log("Time,c", "{t},{0}", ["24/64", 32, 32]), tags='c = { unit = "in" }')


def test_a_percentage_in_an_old_workbook_is_not_taken_for_a_hundredth_of_itself(tmp_path):
    with pytest.raises(InputError, match="shows 50 %"):
        load(tmp_path, OLD_EXCEL, tags='cut = { unit = "%" }')
