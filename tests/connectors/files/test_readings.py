"""Readings taken by hand: entering them, and their effect on a run."""

import pytest

from connectors.readings import entering
from connectors.site_files import load_site_file
from metering.errors import InputError
from metering.times import MINUTE, iso
from tests.command import export, welltally
from tests.connectors.files.sites import drain, samples, source_of, utc, write_site
from tests.formats.books import command

TAGS = """bsw = { column = "BS&W", unit = "%" }
choke = { unit = "mm", range = [0, 50] }
gravity = { unit = "API" }"""
AT = utc("2026-03-14T05:00")


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, kind="manual", tags=TAGS, zone="Europe/Oslo")


def plans_of(site):
    return entering.manual_plans(load_site_file(site), str(site))


def enter(site, *texts, at=AT, by="night shift"):
    plans = plans_of(site)
    return entering.enter(plans, [entering.read_typed(plans, text, at, by) for text in texts])


def enter_sheet(site, content):
    (site.parent / "sheet.csv").write_bytes(content.encode("cp1252"))
    plans = plans_of(site)
    readings, remarks = entering.read_sheet(plans, site.parent / "sheet.csv", "lab")
    entering.enter(plans, readings)
    return remarks


def test_readings_come_once_with_their_author_and_promise_no_time(site):
    source = source_of(site)
    assert source.read() is None
    enter(site, "BSW=0,4", "choke=0.5 in")
    (reading,) = drain(source)
    assert samples([reading]) == [(AT, "bsw", 0.4), (AT, "choke", pytest.approx(12.7))]
    assert (reading.frame.by, reading.until, source.finished) == ("night shift", None, False)
    assert enter(site, "bsw=0.4") == []
    enter(site, "gravity=31")
    assert samples(drain(source_of(site, reading.position))) == [(AT, "gravity", 31)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("bws=1", {}, "did you mean 'bsw'"),
        ("bsw", {}, "TAG=VALUE"),
        ("bsw=trace", {}, "not a number"),
        ("bsw=140", {}, "not physically possible"),
        ("choke=1,234", {}, "decimal point"),
        ("choke=64", {}, "tags.choke.range"),
        ("choke=3 bar", {}, "cannot be converted"),
        ("gravity=32", {}, "already gave gravity = 31"),
        ("bsw=1", {"by": ""}, "--by"),
        ("bsw=1", {"at": utc("2062-03-14T05:00")}, "future"),
    ],
)
def test_one_bad_reading_keeps_all_of_them_out(site, text, options, message):
    with pytest.raises(InputError, match=message):
        enter(site, "gravity=31", text, **options)
    assert drain(source_of(site)) == []


def test_a_sheet_as_excel_saves_it(site):
    remarks = enter_sheet(
        site,
        "Prøvelogg\r\nDate;Time;BS&W (%);Gravity;Taken by;Remark\r\n"
        "14.03.2026;06:00;0,4;;night shift;\r\n14.03.2026;07:00;n/a;31,5;;cloudy\r\n",
    )
    readings = drain(source_of(site))
    assert samples(readings) == [(AT, "bsw", 0.4), (AT + 60 * MINUTE, "gravity", 31.5)]
    assert [reading.frame.by for reading in readings] == ["night shift", "lab"]
    assert remarks == ["columns passed over: 'Remark'"]


@pytest.mark.parametrize("row", ["2026-03-14 07:00,about 2", "morning,2", "2026-03-14 07:00,101"])
def test_a_sheet_with_a_bad_row_is_refused_whole(site, row):
    with pytest.raises(InputError, match=r"sheet\.csv, line 3"):
        enter_sheet(site, f"time,BS&W\n2026-03-14 06:00,1\n{row}\n")
    assert drain(source_of(site)) == []


def test_an_author_in_another_code_page_is_not_kept_garbled(site):
    name = "Лаборатория".encode("cp1251").decode("cp1252")
    with pytest.raises(InputError, match=r"line 2.*logger\.encoding"):
        enter_sheet(site, f"time,BS&W,by\n2026-03-14 06:00,1,{name}\n")


def test_a_line_cut_by_a_power_failure_spoils_no_other(site):
    enter(site, "bsw=1", "choke=20")
    logbook = site.parent / "pad.logger.jsonl"
    logbook.write_bytes(logbook.read_bytes()[:-30])
    source = source_of(site)
    assert samples(drain(source)) == [(AT, "bsw", 1)]
    enter(site, "choke=21")
    assert samples(drain(source)) == [(AT, "choke", 21)]
    assert "cut short: 1" in source.summary()[1]


def test_a_reading_keeps_its_meaning_when_the_tags_unit_changes(site):
    enter(site, "choke=25.4")
    site.write_text(site.read_text().replace('"mm"', '"in"'))
    assert samples(drain(source_of(site))) == [(AT, "choke", pytest.approx(1))]


def test_readings_take_effect_at_their_time_and_a_gauge_meters_nothing(tmp_path):
    site = write_site(
        tmp_path,
        '[sources.lab]\nkind = "manual"\n[sources.gauge]\nkind = "file"\npath = "gauge.csv"\n'
        "backfill = true",
        tags='p = { source = "logger", unit = "barg" }\n'
        'downhole = { source = "gauge", unit = "bara" }\n'
        'rate = { source = "lab", unit = "Sm3/h" }\n'
        '[runs.gas]\nkind = "reported"\nproduct = "gas"\nrate = "rate"',
    )
    rows = "".join(f"{iso(AT + n * MINUTE)},5\n" for n in range(60))
    (tmp_path / "log.csv").write_text(f"time,p\n{rows}")
    (tmp_path / "gauge.csv").write_text("time,downhole\n2026-03-20 00:00,300\n")
    welltally("enter", site, "rate=60", "--at", "2026-03-14 05:00", "--by", "night shift")
    enter(site, "rate=120", at=AT + 15 * MINUTE, by="day shift")
    enter(site, "rate=240", at=AT + 45 * MINUTE)
    for _ in range(2):
        command("run", site, "--data", tmp_path / "data")
        (hour,) = export("records", tmp_path / "data", "--period", "hour")
        assert float(hour["gas_sm3"]) == pytest.approx(60 / 4 + 120 / 2 + 240 / 4)
