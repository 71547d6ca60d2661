"""One log in random combinations of forms gives its samples, or a refusal that names the cause."""

import random
import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

import pytest

from connectors.site_files import load_site_file
from connectors.sources.files.source import FileSource
from metering.errors import InputError
from metering.site.sources.file import FileSettings
from tests.connectors.files.books import ods, xlsx
from tests.connectors.files.sites import drain, samples, utc, write_site

START = datetime.fromisoformat("2026-03-14T09:00")
TIMES = [START + timedelta(hours=n) for n in range(20)]
COLUMNS = {
    ("Oil", "Rate", "stb/d"): [2400.5 - 13 * n for n in range(20)],
    ("Tubing", "Pressure", "psig"): [900.25 + n for n in range(20)],
}
TAGS = """oil = { column = "Oil Rate", unit = "stb/d" }
whp = { column = "Tubing Pressure", unit = "psig" }"""
SPOILT_ROW = 7


def spelled(*patterns):
    return lambda t: [t.strftime(pattern) for pattern in patterns]


def hour_ending(t):
    return [f"{t:%Y-%m-%d}", t.hour + 1]


def date_once(t):
    return [f"{t:%d-%b-%Y}" if t == START or not t.hour else "", f"{t:%H:%M}"]


CLOCKS = {
    "iso": (["Time"], spelled("%Y-%m-%dT%H:%M:%S")),
    "apart": (["Date", "Time"], spelled("%d.%m.%Y", "%H:%M:%S")),
    "pm": (["Date", "Time"], spelled("%m/%d/%Y", "%I:%M:%S %p")),
    "pm apart": (["Date", "Time", "AM/PM"], spelled("%m/%d/%Y", "%I:%M", "%p")),
    "0600": (["Date", "Time"], spelled("%m/%d/%Y", "%H%M")),
    "1 to 24": (["Date", "Hour"], hour_ending),
    "once a day": (["Date", "Time"], date_once),
    "colons": (["Timestamp"], spelled("%m:%d:%Y:%H:%M:%S")),
    "zone": (["Date", "Time"], lambda t: spelled("%Y-%m-%d", "%H:%M CDT")(t - timedelta(hours=5))),
    "unix": (["Timestamp"], lambda t: [utc(t.isoformat()) // 10**6]),
    "elapsed": (["Elapsed(min)"], lambda t: [(t - START).seconds // 60]),
}
# What may be wrong with a file, and the words by which a refusal must name it.
FAULTS = {
    "two wells": "where",
    "sentinel": "no_signal",
    "other unit": "m3/d",
    "spare name": "header|names",
    "second header": "second header",
    "codes": "good_status",
}


def table(chance, form):
    """The rows of the header, and each row of data with its time."""
    names, clock = CLOCKS[form["clock"]]
    fault, columns = form["fault"], []
    times = [([name, "", ""], [clock(t)[at] for t in TIMES]) for at, name in enumerate(names)]
    for at, (heading, values) in enumerate(chance.sample(list(COLUMNS.items()), 2)):
        columns += times if not at or form["time per tag"] else []
        heading, values = list(heading), list(values)
        if heading[0] == "Oil":
            heading[2] = "m3/d" if fault == "other unit" else heading[2]
            values[SPOILT_ROW] = -9999 if fault == "sentinel" else values[SPOILT_ROW]
        columns.append((heading, values))
        if heading[0] == "Oil" and form["quality"]:
            good, bad = (3, 4) if fault == "codes" else form["quality"]
            grades = [bad if row == SPOILT_ROW else good for row in range(20)]
            columns.append((["Oil", "Quality", ""], grades))
    if form["well"]:
        wells = ["B-2" if fault == "two wells" and row % 2 else "A-1" for row in range(20)]
        columns.insert(0, (["Well", "", ""], wells))
    columns += [(["Casing", "Pressure", "psig"], [1400] * 20)] * form["other column"]
    parts = [heading for heading, _ in columns]
    header = {
        "one row": [[f"{a} {b}".strip() + f" ({unit})" * bool(unit) for a, b, unit in parts]],
        "units below": [[f"{a} {b}".strip() for a, b, _ in parts], [unit for *_, unit in parts]],
        "three rows": [list(row) for row in zip(*parts, strict=True)],
    }[form["header"]]
    if fault == "spare name":
        header = [[*row[:-3], "", *row[-3:]] for row in header]
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    if fault == "second header":
        rows[10:10] = [[cell.replace("Oil", "Water") for cell in row] for row in header]
    return header, rows


def saved(form, header, rows):
    titles = [["Flow test report"], ["Rig:", 7], []] * form["titles"]
    kind = form["format"]
    if kind in ("xlsx", "ods"):
        return (xlsx if kind == "xlsx" else ods)({"Log": [*titles, *header, *rows]})
    if kind == "sheet per day":
        days = groupby(zip(TIMES, rows, strict=True), lambda pair: pair[0].day)
        return ods(
            {f"Day {day}": [*titles, *header, *(row for _, row in some)] for day, some in days}
        )
    texts = [[str(cell) for cell in row] for row in (*header, *rows)]
    if kind in ("left", "right"):
        widths = [max(len(row[at]) for row in texts) + 3 for at in range(len(texts[0]))]
        lines = [
            "".join(map(str.ljust if kind == "left" else str.rjust, row, widths)) for row in texts
        ]
    else:
        lines = [kind.join(row) for row in texts]
        lines = [re.sub(r"\.(25|5)\b", r",\1", line) for line in lines] if kind == ";" else lines
    return "\n".join([*(" ".join(map(str, title)) for title in titles), *lines, ""]).encode(
        form["encoding"]
    )


def random_form(chance):
    form = {
        "clock": chance.choice(list(CLOCKS)),
        "header": chance.choice(["one row", "units below", "three rows"]),
        "format": chance.choice([",", ";", "\t", "left", "right", "xlsx", "ods", "sheet per day"]),
        "encoding": chance.choice(["utf-8", "utf-8-sig", "utf-16"]),
        "quality": chance.choice([None, None, ("Good", "Bad"), (192, 0)]),
        "fault": chance.choice([*FAULTS, *[None] * 9]),
        **{
            name: chance.random() < 0.3
            for name in ("time per tag", "well", "titles", "other column")
        },
    }
    fault = form["fault"]
    form["well"] |= fault == "two wells"
    form["quality"] = True if fault == "codes" else None if fault == "sentinel" else form["quality"]
    if fault in ("spare name", "second header") and len(form["format"]) > 1:
        form["format"] = "\t"
    return form


@pytest.mark.parametrize("seed", range(3))
def test_a_form_gives_the_clean_result_and_a_fault_is_named(tmp_path, seed):
    chance, wrong = random.Random(seed), []
    plan = load_site_file(write_site(tmp_path, tags=TAGS)).sources["logger"]
    with_start = {"kind": "file", "path": "log*", "start": START}
    elapsed = replace(plan, settings=FileSettings.model_validate(with_start))
    for _ in range(70):
        form = random_form(chance)
        (tmp_path / "log.dat").write_bytes(saved(form, *table(chance, form)))
        expected = [
            (
                utc(t.isoformat()),
                tag,
                None if form["quality"] and (row, tag) == (SPOILT_ROW, "oil") else value,
            )
            for row, (t, *values) in enumerate(zip(TIMES, *COLUMNS.values(), strict=True))
            for tag, value in zip(("oil", "whp"), values, strict=True)
        ]
        try:
            found = samples(
                drain(FileSource(elapsed if form["clock"] == "elapsed" else plan, None))
            )
            if form["fault"] or found != expected:
                wrong.append((form, "misread"))
        except InputError as error:
            if not form["fault"] or not re.search(FAULTS[form["fault"]], str(error)):
                wrong.append((form, str(error).partition("log.dat")[2]))
    assert not wrong, "\n".join(map(str, wrong))
