"""Each way to save a file gives the samples that it was written from, or a clear refusal."""

import gzip
import io
import random
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from connectors.tables import text
from metering.errors import InputError
from metering.frames import Quality
from metering.times import HOUR, MINUTE, from_datetime
from tests.connectors.files.sites import drain, load, samples, source_of, utc, write_site

START = datetime(2026, 3, 12, 0, 0, 7, tzinfo=UTC)
ROWS = [(START + timedelta(hours=3 * n), 1234.5 + 250 * n, 2.25 * n - 4) for n in range(12)]
EXPECTED = [
    (from_datetime(time), tag, value)
    for time, *values in ROWS
    for tag, value in zip(("rate", "p"), values, strict=True)
]
HEADER = "time,Gas Rate,p"


def table(time="{:%Y-%m-%d %H:%M:%S}".format, number=str, header=HEADER, sep=",", rows=ROWS):
    lines = [sep.join([time(t), number(rate), number(p)]) for t, rate, p in rows]
    return "\n".join([header.replace(",", sep), *lines]) + "\n"


def comma(value):
    return str(value).replace(".", ",")


def excel_days(time):
    return (time - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Page {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(time_type):
    times, rates, pressures = zip(*ROWS, strict=True)
    file = io.BytesIO()
    columns = {"Gas Rate": rates, "p": pressures, "at": pa.array(times).cast(time_type)}
    pyarrow.parquet.write_table(pa.table(columns), file)
    return file.getvalue()


CLEAN = table()
CELLS = [HEADER.split(","), *([t.replace(tzinfo=None), rate, p] for t, rate, p in ROWS)]
BY_SAMPLE = "Tag,Timestamp,Value,Status\n" + "".join(
    f"{name},{row[0]:%Y-%m-%dT%H:%M:%SZ},{row[at]},Good\n"
    for at, name in ((2, "P"), (1, "gas rate"), (1, "another"))
    for row in ROWS
)
JOB_HEADER = 'Well test, 3.5" tubing\nDate:,2026-03-12\np,gauge 4471\nRig:,7,,,,\n\n'
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": table(sep="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": f"Brønn 7, 15 °C\n{CLEAN}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "padding after a power cut": CLEAN + "\0" * 99,
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": table(number=comma, sep=";"),
    "quoted decimal commas": table(number=lambda value: f'"{comma(value)}"'),
    "three decimals": table(number="{:.3f}".format),
    "thousands commas": table(number='"{:,}"'.format),
    "thousands points": table(number=lambda v: comma(f"{v:_}").replace("_", "."), sep=";"),
    "thousands spaces": table(number=lambda v: comma(f"{v:_}").replace("_", "\xa0"), sep=";"),
    "units in cells": table(number=lambda v: f"{v} {'Sm3/d' if v > 99 else 'barg'}"),
    "separator line": "sep=;\n" + table(sep=";"),
    "spaces after commas": table(sep=", "),
    "lined up with spaces": table(sep="    "),
    "single spaces": table(header="date,time,Gas_Rate,p", sep=" "),
    "job header": JOB_HEADER + CLEAN,
    "units row": table(header=HEADER + "\n,Sm³/d,bar g"),
    "wrapped names": table(header='time,"Gas Rate\n(Sm3/d)","p\n(barg)"'),
    "separator after the names": table(header=HEADER + ","),
    "words in front": table("a,b,c,d,{:%F %T}".format, header="w,x,101,102," + HEADER),
    "dated title": "2026-03-14,Job 7,42\n" + CLEAN,
    "units in names": table(header="time,Gas Rate (Sm3/d),p [bar]"),
    "logger header": '"TOA5","pad","CR1000"\n' + table(header=HEADER + "\nTS,m3/d,barg\n,Avg,Smp"),
    "other spellings": table(header="\"Time\", 'GAS_RATE' ,P "),
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n\n" for line in CLEAN.splitlines()),
    "totals row": CLEAN + "Total,31314,100.5\n",
    "header repeated": table(rows=ROWS[:5]) + table(rows=ROWS[5:]),
    "note over two lines": CLEAN.replace("\n", ",x\n").replace("-4.0,x", '-4.0,"a\nb, c"'),
    "date and time apart": table("{0:%d.%m.%Y},{0:%H:%M:%S}".format, header="Date," + HEADER),
    "calendar columns": table(
        "{:%Y,%m,%d,%H,%M,%S}".format, header="Year,Month,Day,Hour,Minute,Second,Gas Rate,p"
    ),
    "offsets": table(lambda t: f"{t + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}+05:30"),
    "offsets in words": table(lambda t: f"{t - timedelta(hours=6):%Y/%m/%d %H:%M:%S} UTC-6"),
    "day first": table("{:%d/%m/%Y %H:%M:%S}".format),
    "month first, AM and PM": table(lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}"),
    "month names": table("{:%d-%b-%y %H:%M:%S}".format),
    "long month names": table('"{:%A, %B %d, %Y %H:%M:%S}"'.format),
    "years mixed": table(lambda t: t.strftime(f"%d/%m/%{'yY'[t.hour % 2]} %H:%M:%S")),
    "digits only": table("{:%Y%m%d%H%M%S}".format),
    "epoch seconds": table(lambda t: f"{t.timestamp():.0f}"),
    "epoch milliseconds": table(lambda t: f"{t.timestamp() * 1000:.0f}"),
    "excel days": table(lambda t: f"{excel_days(t):.5f}"),
    "excel days and fractions": table(
        lambda t: f"{excel_days(t) // 1:.0f},{excel_days(t) % 1:.8f}", header="Date," + HEADER
    ),
    "newest first": table(rows=ROWS[::-1]),
    "shuffled": table(rows=random.Random(1).sample(ROWS, len(ROWS))),
    "a row a sample": BY_SAMPLE,
    "xlsx": workbook([["Cover"]], [["Job 7"], [], *CELLS]),
    "xlsx, date and time apart": workbook(
        [["Date", *CELLS[0]], *([t.date(), t.time(), *rest] for t, *rest in CELLS[1:])]
    ),
    "parquet": parquet(pa.timestamp("ns")),
    "parquet with a zone": parquet(pa.timestamp("ms", "Europe/Oslo")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, form):
    assert load(tmp_path, FORMS[form])[0] == EXPECTED


@pytest.mark.parametrize("form", ["day first", "month first, AM and PM", "windows line ends"])
def test_the_size_of_chunks_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "CHUNK_BYTES", 101)
    assert load(tmp_path, FORMS[form])[0] == EXPECTED


def test_a_late_row_settles_the_decimal_mark(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    rows = "".join(f"2026-03-12 00:{minute:02}:00;1.234;2\n" for minute in range(59))
    found, _ = load(tmp_path, f"time;Gas Rate;p\n{rows}2026-03-12 00:59:00;1.234;2,5\n")
    assert {value for _, tag, value in found if tag == "rate"} == {1234}


def one_row(row, header=HEADER):
    return f"{header}\n{row}\n"


DAY = "2026-03-12 00:00"
REFUSED = {
    "day or month": (one_row("02/03/2026 00:00,1,2"), r"line 2.*sources.logger.date_order"),
    "year first or last": (one_row("26-03-14 00:00,1,2"), "year first or last.*date_order"),
    "both date orders": (one_row("13/03/2026,1,2\n03/14/2026,1,2"), "both day-first and month"),
    "decimal or thousands": (one_row(f'{DAY},"1,234",2'), r"line 2.*'1,234'.*logger.decimal"),
    "points between semicolons": (one_row(f"{DAY};1.234;2", "time;Gas Rate;p"), "logger.decimal"),
    "one cell typed otherwise": (one_row(f'{DAY},1.234,"2,5"'), "'1.234'.*logger.decimal"),
    "column added midway": (f"time,p\n{DAY},1\n{CLEAN}", "line 2: data above"),
    "other unit": (one_row(f"{DAY},1,2", "time,Gas Rate,p (psig)"), "line 1.*psig.*tags.p.unit"),
    "absolute for gauge": (one_row(f"{DAY},1,2", HEADER + "\n,,bara"), "bara.*tags.p.unit"),
    "current for pressure": (one_row(f"{DAY},1,2", HEADER + "\n,,mA"), "tags.p.signal"),
    "missing column": (CLEAN.replace("Rate", "Rat"), "line 1.*tags.rate.column.*'Gas Rat'"),
    "column twice": (one_row(f"{DAY},1,2,3", HEADER + ",p"), "columns 3 and 4"),
    "column of words": (one_row(f"{DAY},1,open"), "line 2: 'open'.*tags.p.column"),
    "bare decimal commas": (table(number=comma), "line 2: 5 cells under 3 names"),
    "no times": (table(lambda t: f"{t:%H:%M}"), "logger.time_column"),
    "two times": (one_row(f"{DAY},{DAY}:30,1,2", "time,time,Gas Rate,p"), "logger.time_column"),
    "several wells": (table(lambda t: DAY), "repeat a time.*logger.where"),
    "open quote": (CLEAN.replace(",0.5", ',"0.5'), "line 4: a quote mark is not closed"),
    "columns swapped midway": (CLEAN + table(header="time,p,Gas Rate"), "line 14.*another order"),
    "unknown statuses": (BY_SAMPLE.replace("Good", "0"), "line 2.*logger.good_status"),
    "tag in no row": (BY_SAMPLE.replace("gas rate", "gas rat"), "tags.rate.column.*'gas rat'"),
    "two sheets": (workbook(CELLS, CELLS), "logger.sheet"),
    "no header": (CLEAN.partition("\n")[2], "no row of .* names"),
    "no rows": (HEADER, "no rows of data"),
    "empty": ("", "no rows of data"),
    "cut gzip": (FORMS["gzip"][:-20], "damaged gzip"),
    "cut xlsx": (FORMS["xlsx"][:-200], "not a readable xlsx"),
    "endless line": (CLEAN + "9" * 1_100_000, "line 14: longer than"),
    "gzip of nothing": (gzip.compress(b"\0" * 40_000_000), "unpacks to over"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_could_be_misread_stops_before_any_frame(tmp_path, case):
    content, message = REFUSED[case]
    (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        source_of(write_site(tmp_path)).read()


@pytest.mark.parametrize(
    ("case", "setting", "time", "rate"),
    [
        ("day or month", 'date_order = "dmy"', "2026-03-02T00:00", 1),
        ("day or month", 'date_order = "mdy"', "2026-02-03T00:00", 1),
        ("year first or last", 'date_order = "ymd"', "2026-03-14T00:00", 1),
        ("decimal or thousands", 'decimal = ","', DAY, 1.234),
        ("decimal or thousands", 'decimal = "."', DAY, 1234),
        ("other unit", "check_units = false", DAY, 1),
        ("unknown statuses", 'good_status = "0"', f"{DAY}:07", 1234.5),
        ("two sheets", 'sheet = "page 1"', f"{DAY}:07", 1234.5),
    ],
)
def test_the_setting_that_a_refusal_names_settles_it(tmp_path, case, setting, time, rate):
    assert load(tmp_path, REFUSED[case][0], setting)[0][0] == (utc(time), "rate", rate)


def test_a_workbook_too_large_once_unpacked_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("xl/sharedStrings.xml", b" " * 100_000_001)
    with pytest.raises(InputError, match="too large a workbook"):
        source_of(write_site(tmp_path)).read()


def test_another_code_page_is_named_in_the_settings(tmp_path):
    content = one_row(f"{DAY},5", "Время,Давление").encode("cp1251")
    tags = 'p = { column = "давление", unit = "barg" }'
    with pytest.raises(InputError, match=r"logger\.encoding"):
        load(tmp_path, content, tags=tags)
    assert load(tmp_path, content, 'encoding = "cp1251"', tags=tags)[0] == [(utc(DAY), "p", 5)]


def test_a_workbook_number_is_never_taken_for_thousands(tmp_path):
    found, _ = load(tmp_path, workbook([CELLS[0], [CELLS[1][0], 1.234, "2,5"]]))
    assert [value for *_, value in found] == [1.234, 2.5]


def test_words_and_empty_cells_are_bad_samples_and_sentinels_are_left_to_the_engine(tmp_path):
    rows = f"{DAY}:00,Bad,\n{DAY}:01,Scan Timeout,-9999\n{DAY}:02,5,about 3"
    found, summary = load(tmp_path, one_row(rows))
    assert [value for *_, value in found] == [None, None, None, -9999, 5, None]
    assert "status words, taken as bad: 2" in summary
    assert "line 4: 'about 3'" in summary


def test_with_a_row_a_sample_other_tags_are_absent_and_status_is_quality(tmp_path):
    rows = f"p,{DAY}:00,1,Good\nGas Rate,{DAY}:01,2,Questionable\np,{DAY}:02,3,Bad"
    (tmp_path / "log.csv").write_text(one_row(rows, "tag,time,value,status"))
    frame = source_of(write_site(tmp_path)).read().frame
    assert dict(zip(frame.tags, frame.quality.tolist(), strict=True)) == {
        "rate": [Quality.ABSENT, Quality.UNCERTAIN, Quality.ABSENT],
        "p": [Quality.GOOD, Quality.ABSENT, Quality.BAD],
    }


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("row_a_sample", [False, True])
def test_the_repeated_hour_is_told_apart_by_order(tmp_path, step, minutes, row_a_sample):
    # Oslo is UTC+2 until 01:00 UTC on 25 October 2026, then UTC+1.
    times = list(range(utc("2026-10-24T23:00"), utc("2026-10-25T03:00"), minutes * MINUTE))
    change = utc("2026-10-25T01:00")
    walls = [(time + (2 if time < change else 1) * HOUR) / 1e6 for time in times]
    rows = [(f"{datetime.fromtimestamp(wall, UTC):%F %T}", n) for n, wall in enumerate(walls)]
    lines = [HEADER, *(f"{wall},{n},{n}" for wall, n in rows[::step])]
    if row_a_sample:
        lines = ["time,tag,value"]
        lines += [f"{wall},{tag},{n}" for tag in ("p", "Gas Rate") for wall, n in rows[::step]]
    found, _ = load(tmp_path, "\n".join(lines), zone="Europe/Oslo")
    assert found == [(time, tag, n) for n, time in enumerate(times) for tag in ("rate", "p")]


def test_a_time_that_the_clocks_skip_asks_for_the_loggers_zone(tmp_path):
    content = one_row("2026-03-29 02:30,1,2")
    with pytest.raises(InputError, match=r"line 2.*logger\.timezone"):
        load(tmp_path, content, zone="Europe/Oslo")
    found, _ = load(tmp_path, content, 'timezone = "+01:00"', zone="Europe/Oslo")
    assert found[0][0] == utc("2026-03-29T01:30")


def test_a_heading_of_utc_contradicts_a_local_site(tmp_path):
    with pytest.raises(InputError, match=r"logger\.timezone"):
        load(tmp_path, CLEAN.replace("time", "Time (UTC)"), zone="Europe/Oslo")


@pytest.mark.parametrize("stray", ["1970-01-01", "2025-03-12", "2026-07-12", "2099-03-12", "soon"])
@pytest.mark.parametrize("line", [1, 6, 13])
def test_an_absurd_time_is_set_aside_and_reported(tmp_path, stray, line):
    lines = CLEAN.splitlines()
    lines.insert(line, f"{stray} 00:00:00,1,2")
    found, summary = load(tmp_path, "\n".join(lines))
    assert found == EXPECTED
    assert "13 rows read from 1 file, 1 set aside" in summary
    assert f"line {line + 1}" in summary


def test_a_row_a_day_ahead_is_set_aside_amid_others_but_not_at_the_end(tmp_path):
    rows = [(START + timedelta(minutes=n), 1, 2) for n in range(10)]
    ahead = (START + timedelta(days=1), 1, 2)
    assert len(load(tmp_path, table(rows=[*rows[:5], ahead, *rows[5:]]))[0]) == 20
    assert len(load(tmp_path, table(rows=[*rows, ahead]))[0]) == 22


def test_a_jump_into_the_future_is_set_aside_but_a_file_in_the_future_is_read(tmp_path):
    now = datetime.now(UTC)
    past, future = (
        [(now + timedelta(days=days, seconds=n), 1, 2) for n in range(30)] for days in (-1, 2)
    )
    assert len(load(tmp_path, table(rows=past + future))[0]) == 60
    assert len(load(tmp_path, table(rows=future))[0]) == 60


def test_overlapping_files_merge_and_a_disagreement_is_reported(tmp_path):
    (tmp_path / "log1.csv").write_text(table(rows=ROWS[4:]))
    (tmp_path / "log2.CSV").write_text(table(rows=[*ROWS[:6], (ROWS[6][0], 1, ROWS[6][2])]))
    source = source_of(write_site(tmp_path, path="log*.csv"))
    assert samples(drain(source)) == EXPECTED
    summary = "\n".join(source.summary())
    assert "repeated samples, dropped: 5" in summary
    assert "another value, dropped: 1" in summary
    assert "log2.CSV, line 8: rate" in summary


def test_rows_further_apart_than_a_sample_holds_are_warned_of(tmp_path):
    assert "raise sources.logger.stale_after" in load(tmp_path, CLEAN)[1]
    assert "stale_after" not in load(tmp_path, CLEAN, 'stale_after = "3 h"')[1]
