"""Station totals and meters by difference. Every expected figure is worked by hand.

Run a counts 1 m3/h, run b reports 3 m3/h, and 5 m3/h are sold. So the rest is 1 m3/h.
"""

import dataclasses
import math
import zipfile

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx  # noqa: PT013
from typer.testing import CliRunner

from connectors.influxdb.points import Points
from connectors.ledger import Ledger
from connectors.ledger.chain import BrokenLedgerError
from dashboards.report.facts import daily_rate
from metering.allocation_messages import Allocation
from metering.errors import InputError
from metering.messages import Live, Pause, Record
from pipeline.accounts.storing import store
from pipeline.accounts.verifying import verify
from pipeline.cli import app
from processors.engine import SiteEngine
from tests.metered import START, frame_of, moment, outputs_of, settings_of, site_of
from tests.pipeline.accounts.pad import SIGNED, Pad

RUNS = """
[tags]
count = { unit = "pulses", rollover = 5000, stale_after = "10 min" }
b = { unit = "Sm3/h", stale_after = "10 min" }
sold = { unit = "Sm3/h", stale_after = "10 min" }
[runs.a]
kind = "liquid"
pulses = "count"
k_factor = "600 pulses/m3"
meter_factor = 1.0
temperature = "15 degC"
water_cut = 0
oil_density = "860 kg/m3"
meter_uncertainty = "1 %"
calculation_period = "20 min"
[runs.b]
kind = "reported"
product = "oil"
rate = "b"
meter_uncertainty = "1 %"
[runs.sales]
kind = "reported"
product = "oil"
rate = "sold"
meter_uncertainty = "1 %"
[runs.rest]
kind = "sum"
add = ["sales"]
subtract = ["station"]
[runs.station]
kind = "sum"
add = ["a", "b"]
"""
SYSTEM = '[allocations.oil]\nproduct = "oil"\nsources = ["station", "rest"]\nsales = ["sales"]\n'
SITE = f"""
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "30 min"
[sources.logger]
kind = "file"
path = "log-*.csv"
{RUNS}{SYSTEM}"""
WITHOUT_B = """[[runs.station.changes]]
at = 2026-01-30T06:00:00
by = "operations"
reason = "b goes to another line"
add = ["a"]
"""


def station(tmp_path, last_hour, site=SITE, **changes):
    pad = Pad(tmp_path / "pad")
    pad.site.write_text(site)
    return log(pad, 0, last_hour, **changes)


def log(pad, first_hour, last_hour, **changes):
    return pad.log(first_hour, last_hour, **{"sold": lambda *_: 5} | changes).run()


def rows(pad, run, period):
    return pad.export("records", "--run", run, "--period", period, "--restated")


def days(pad, run):
    return [float(row["oil_sm3"]) for row in rows(pad, run, "day")]


def listed(pad):
    """Without run a, whose time after its last reading is always missing."""
    found = (row for row in pad.export("exceptions") if row["subject"] != "a")
    return {(row["kind"], row["subject"]): row["volume"] for row in found}


def test_a_station_and_a_difference_follow_every_correction(tmp_path):
    pad = station(tmp_path, 30.5, b=lambda hour, b: "" if 2 <= hour < 4.5 else b)
    total, rest = rows(pad, "station", "hour"), rows(pad, "rest", "hour")
    assert [(r["quality"], r["oil_sm3"], r["revision"]) for r in total[1:5]] == [
        ("good", "4", "0"),
        ("missing", "1", "0"),
        ("missing", "1", "0"),
        ("incomplete", "2.5", "0"),
    ]
    assert [row["oil_sm3"] for row in rest[1:4]] == ["1", "", ""]
    assert float(rest[0]["oil_sm3_uncertainty"]) == approx(math.hypot(0.05, 0.03, 0.01))
    assert rest[0]["oil_sm3_largest_contributor"] == "sales: meter"
    assert [kind for kind in listed(pad) if kind[0] == "missing_volume"] == [
        ("missing_volume", "b")
    ]

    outage = "--from", "2026-01-30T02:00", "--to", "2026-01-30T04:30", "--days", "1"
    assert "station" in pad("estimate", "b", *outage, *SIGNED, "--yes")
    log(pad, 30.5, 49)
    assert days(pad, "station")[:2] == approx([96, 96])
    first = rows(pad, "rest", "day")[0]
    assert (first["quality"], first["by"]) == ("estimated", "measurement")
    assert float(first["oil_sm3_uncertainty"]) > 7.5  # all that was estimated

    pad("close", "2026-01")
    pad.edit("meter_factor = 1.0", "meter_factor = 1.1")
    pad.recalc("2026-01-31", "2026-02-01", "--run", "a")
    pad("book", pad.site, "volume", "b", "--at", "2026-01-30", "--volume", "60 m3", "--by", "clerk")
    assert days(pad, "station")[:2] == approx([84, 98.4])
    assert days(pad, "rest")[:2] == approx([36, 21.6])
    shares = pad.export("allocation", "--period", "month", "--restated", "--to", "2026-02-01")
    assert {r["source"]: float(r["corrected"]) for r in shares} == approx(
        {"station": 182.4, "rest": 57.6}
    )
    with pad.ledger() as ledger:
        assert verify(ledger).counts["adjustments checked"] >= 6

    pad("audit", "station", "2026-01", "--output", tmp_path / "audit.zip")
    with zipfile.ZipFile(tmp_path / "audit.zip") as package:
        assert '""a"",""b""' in package.read("settings.csv").decode()
        assert len(package.read("parts-hourly.csv").splitlines()) == 1 + 2 * 48
        assert ",2.4," in package.read("adjustments.csv").decode()
    pad("report", "--output", tmp_path / "report.html")
    assert "station (a sum of other runs)" in (tmp_path / "report.html").read_text()
    for refused in (
        ("estimate", "station", *outage, *SIGNED),
        ("book", pad.site, "volume", "rest", "--at", "2026-01-30", "--volume", "1 m3", "--by", "x"),
    ):
        with pytest.raises(InputError, match="is a sum, and follows its parts"):
            pad(*refused)


def test_a_negative_difference_is_booked_flagged_and_listed(tmp_path):
    pad = station(tmp_path, 5, sold=lambda hour, _: 3.5 if 1 <= hour < 3 else 5)
    hours = rows(pad, "rest", "hour")[:3]
    assert [float(row["oil_sm3"]) for row in hours] == approx([1, -0.5, -0.5])
    assert [row["flags"] for row in hours] == ["", *["negative_difference"] * 2]
    assert float(listed(pad)["negative_difference", "rest"]) == approx(1)


def test_a_difference_with_a_part_missing_is_listed_with_its_error_and_gives_no_rate(tmp_path):
    pad = station(tmp_path, 4.5, b=lambda hour, b: "" if 1 <= hour < 1.5 else b)
    assert pad.figures("rest", "hour")[1] == approx(2.5)
    [row] = (row for row in pad.export("exceptions") if row["subject"] == "rest")
    assert (row["kind"], float(row["volume"])) == ("incomplete_difference", approx(1.5))
    assert row["detail"] == "b had missing time, so this difference is too high"
    assert (row["start"][11:16], row["end"][11:16]) == ("01:00", "02:00")
    with pad.ledger() as ledger:
        hours = ledger.records("calc", "pad", "station")[:3]
    assert daily_rate(hours, "oil") == approx(4 * 24)
    points = Points(alarms=None).of(hours, {})
    assert ["oil_sm3_d=" in p for p in points if p.startswith("record")] == [True, False, True]


def test_a_part_that_began_late_is_named_with_what_it_lacks(tmp_path):
    pad = station(tmp_path, 1.5, SITE[: SITE.index("[runs.rest]")])
    late = '[runs.c]\nkind = "reported"\nproduct = "oil"\nrate = "b"\n'
    pad.site.write_text(SITE.replace(SYSTEM, late).replace('["a", "b"]', '["b", "c"]'))
    log(pad, 1.5, 4)
    [row] = (row for row in pad.export("exceptions") if row["subject"] == "station")
    assert row["detail"].startswith("c had no records for 30 min")
    assert (float(row["volume"]), row["end"][11:16]) == (approx(1.5), "02:00")


def test_a_sum_tells_of_water_that_a_part_lacks_or_that_is_below_zero(tmp_path):
    def liquid(name, rate, cut):
        keys = f'rate = "{rate}"\nwater_cut = "{cut} %"\ntemperature = "15 degC"\n'
        keys += 'oil_density = "860 kg/m3"\nwater_density = "1000 kg/m3"\n'
        return f'[runs.{name}]\nkind = "liquid"\n{keys}'

    site = SITE[: SITE.index("[runs.a]")].replace("Sm3/h", "m3/h")
    site += liquid("b", "b", 50) + liquid("sales", "sold", 10)
    site += '[runs.rest]\nkind = "sum"\nadd = ["sales"]\nsubtract = ["b"]\n'
    pad = station(tmp_path, 26, site, b=lambda hour, b: b if hour >= 24 else "")
    pad("book", pad.site, "volume", "b", "--at", "2026-01-30", "--volume", "36 m3", "--by", "clerk")
    assert "part_without_water_sm3" in rows(pad, "rest", "day")[0]["flags"]
    assert rows(pad, "rest", "hour")[24]["flags"] == "negative_difference"
    found = listed(pad)
    assert ("part_without_quantity", "rest") in found
    assert float(found["negative_difference", "rest"]) == approx(13 / 6, abs=1e-3)  # 1 m3/h


def test_transmitters_that_differ_are_listed_with_what_is_at_stake(tmp_path):
    site = SITE[: SITE.index("[tags]")]
    site += """[tags]
    b = { unit = "Sm3/h", range = [0, 4], high_range = "sold", stale_after = "10 min" }
    sold = { unit = "Sm3/h", range = [0, 20], stale_after = "10 min" }
    [runs.oil]
    kind = "reported"
    product = "oil"
    rate = "b"
    """
    pad = station(tmp_path, 3, site, b=lambda hour, b: b * (hour // 1 != 1), sold=lambda *_: 3)
    assert pad.figures("oil", "hour")[:3] == approx([3, 0, 3])
    assert float(listed(pad)["transmitters_differ", "oil"]) == approx(3)


def test_a_change_of_the_parts_applies_from_the_open_hour_and_recalc_applies_it_before(tmp_path):
    pad = station(tmp_path, 10.5)
    pad.edit(SYSTEM, WITHOUT_B + SYSTEM)
    log(pad, 10.5, 25)
    assert days(pad, "station")[0] == approx(10 * 4 + 14)
    assert ("recalc_waiting", "station") in listed(pad)
    pad.recalc("2026-01-30T03:00", "2026-01-30T12:00", "--run", "station")
    assert (days(pad, "station")[0], days(pad, "rest")[0]) == approx((6 * 4 + 18, 6 + 18 * 4))
    assert not listed(pad)
    assert "sound" in pad("verify")


def test_a_sum_can_begin_late_and_end_early(tmp_path):
    parts_only = SITE[: SITE.index("[runs.rest]")]
    pad = station(tmp_path, 2.5, parts_only)
    pad.site.write_text(SITE.replace(SYSTEM, ""))
    log(pad, 2.5, 26.5)
    assert days(pad, "station")[0] == approx(22 * 4)
    pad.recalc("2026-01-30", "2026-01-31")
    pad.site.write_text(parts_only)
    log(pad, 26.5, 48)
    pad("close", "2026-01")
    [month] = rows(pad, "station", "month")
    assert (float(month["oil_sm3"]), month["as_of"]) == (approx(26 * 4), "")
    assert "sound" in pad("verify")
    pad.edit("[runs.sales]", "[runs.station]")
    with pytest.raises(InputError, match="cannot change between a meter and a sum"):
        pad.run()


def test_a_sum_ends_when_its_site_is_retired_and_goes_on_if_samples_come(tmp_path):
    pad = station(tmp_path, 2.5)
    pad("retire", *SIGNED)
    [month] = rows(pad, "station", "month")
    assert (float(month["oil_sm3"]), month["as_of"]) == (approx(2.5 + 8), "")
    log(pad, 2.5, 4.5)
    [month] = rows(pad, "station", "month")
    assert (float(month["oil_sm3"]), bool(month["as_of"])) == (approx(4.5 + 14), True)
    assert "sound" in pad("verify")


def booked(folder, messages, batch):
    """The books' records of the sums, when the engine's outputs come so many at a time."""
    engine, site = SiteEngine(views=False), site_of(RUNS, calculation_period="30 min")
    outputs = [out for sent in (settings_of(site), *messages) for out in engine.apply(sent)]
    with Ledger.open(folder) as ledger:
        for first in range(0, len(outputs), batch):
            store(ledger, outputs[first : first + batch])
        verify(ledger)
        return [one for one in ledger.latest(Record) if one.run in site.sums]


def test_the_sums_do_not_depend_on_batches_or_pauses_and_wait_for_a_silent_counter(tmp_path):
    start, seconds = moment("2026-01-31T20:00Z"), np.arange(0, 6 * 3600 + 1, 600)
    counts = np.where((seconds > 7200) & (seconds < 5 * 3600), np.nan, seconds / 6)
    frame = frame_of(seconds, start, count=counts, b=3, sold=5)
    end = Pause(site="rig", until=int(frame.times[-1]) + 1)
    whole = booked(tmp_path / "whole", [frame, end], 10_000)
    months = [r for r in whole if r.period == "month" and r.run == "station"]
    assert [(r.totals["oil_sm3"], r.revision, r.estimated_s) for r in months] == [
        (approx(16), 0, 7200),
        (approx(8), 0, 3600),
    ]
    head, tail = frame.split(int(frame.times[21]))
    head = dataclasses.replace(head, clock=int(head.times[-1]))
    paused = [head, Pause(site="rig", until=head.clock), tail, end]
    assert booked(tmp_path / "paused", paused, 3) == whole


def test_verify_finds_a_sum_that_is_not_its_parts(tmp_path):
    pad = station(tmp_path, 2)
    with pad.ledger() as ledger:
        first = ledger.records("calc", "pad", "station")[0]
        ledger.write([replace(first, revision=1, totals={"oil_sm3": 9.0})])
        with pytest.raises(
            BrokenLedgerError, match=r"oil_sm3 is 9\.0, but comes to 4\.0 from its parts"
        ):
            verify(ledger)


def test_live_rates_and_calc(tmp_path):
    frames = [
        frame_of([0, 10], count=[0, 0], b=3, sold=5),
        frame_of([20], count=0, b=np.nan, sold=5),
    ]
    rates = [
        out.rates["rest"] for out in outputs_of(site_of(RUNS), frames) if isinstance(out, Live)
    ]
    assert rates == [{"oil_sm3": approx(2 / 3600)}, None]
    (tmp_path / "site.toml").write_text(SITE)
    typed = "calc", str(tmp_path / "site.toml"), "rest", "count=600", "b=3", "sold=5"
    assert "1  ± 5.92 %, mostly from sales: meter" in CliRunner().invoke(app, typed).stdout


GAS = """
[tags]
q = { unit = "kg/s", range = [-9, 9] }
[runs.out]
kind = "linear-gas"
mass_rate = "q"
compressibility = "ideal"
composition = { C1 = 100 }
[runs.back]
reverse_of = "out"
composition = { C2 = 100 }
[runs.net]
kind = "sum"
add = ["out"]
subtract = ["back"]
[runs.both]
kind = "sum"
add = ["out", "back"]
[runs.sales]
kind = "linear-gas"
mass_rate = "1 kg/s"
compressibility = "ideal"
composition = { C1 = 50, C2 = 50 }
[allocations.gas]
product = "gas"
allocate = ["volume", "component"]
sources = ["both"]
sales = ["sales"]
"""


def test_a_net_flow_may_be_negative_and_a_sum_has_its_parts_components(tmp_path):
    frame = frame_of([0, 30, 60], START, q=[1, -3, 0])
    with Ledger.open(tmp_path) as ledger:
        store(ledger, outputs_of(site_of(GAS), [frame], 60))
        hours = {record.run: record for record in ledger.records("hour")}
        days = ledger.latest(Allocation, period="day")
    assert (hours["net"].totals["mass_kg"], hours["net"].flags) == (approx(-60), ())
    produced = {day.product: day.lines[0].theoretical for day in days}
    assert produced["gas-C1"] == approx(hours["out"].totals["gas_sm3"], abs=1e-3)
    assert produced["gas-C2"] == approx(hours["back"].totals["gas_sm3"], abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["a", "b"]', '["a", "rest"]', "in a ring"),
        ('["a", "b"]', '["a", "bb"]', "runs.station: there is no run 'bb'"),
        ('["a", "b"]', '["a", "a"]', "listed twice"),
        ('["station"]', '["station", "a"]', "'a' would count twice"),
        ('"oil"\nrate = "b"', '"water"\nrate = "b"', "make a sum for each product"),
        ('["station", "rest"]', '["station", "b"]', "'b' is a part of 'station'"),
        ('sales = ["sales"]', 'sales = ["a"]', "'a' is a part of 'station'"),
        (SYSTEM, WITHOUT_B.replace("06:00", "06:10"), "must be a whole hour"),
        (SYSTEM, '[checks.c]\nrun = "station"\nagainst = "sales"', "'station' is a sum"),
    ],
)
def test_a_wrong_sum_is_refused(old, new, words):
    assert old in RUNS + SYSTEM
    with pytest.raises(InputError, match=words):
        site_of((RUNS + SYSTEM).replace(old, new))


def test_a_sum_follows_a_decided_step_and_late_samples(tmp_path):
    def jump(hour, count):
        return count + 1200 * (hour > 1.1)

    site = SITE.replace("rollover = 5000", 'rollover = 5000, max_rate = "1 Hz"')
    pad = Pad(tmp_path / "pad")
    pad.site.write_text(site)
    pad.log(0, 1.9, count=jump, sold=lambda *_: 5).log(3, 5, count=jump, sold=lambda *_: 5).run()
    assert pad.figures("station", "hour")[1:3] == approx([4 - 1 / 6, 1])
    step = "--from", "2026-01-30T01:00", "--to", "2026-01-30T01:20", "--accept"
    pad("step", "a", *step, *SIGNED, "--yes")
    log(pad, 2, 2.9, count=jump).recalc("2026-01-30T02:00", "2026-01-30T03:00")
    assert pad.figures("station", "hour")[1:3] == approx([4 + 2, 4])
