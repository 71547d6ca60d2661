"""The report of an eight-hour well test whose log is made up, so that every time is known."""

import numpy as np
import pytest
from typer.testing import CliRunner

from connectors.ledger import Ledger
from dashboards.report import facts
from metering.times import HOUR, MINUTE, iso
from pipeline.cli import app
from tests.dashboards.test_report import page_of, plots, table
from tests.metered import START
from tests.processors.alarms.sites import steps

SITE = """
[site]
id = "rig"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
[sources]
surface = { kind = "file", path = "surface.csv" }
gauges = { kind = "file", path = "gauges*.csv" }
[tags]
dh_inlet = { source = "surface", unit = "bara" }
outlet = { source = "surface", unit = "bara" }
oil = { source = "surface", unit = "Sm3/d" }
bean = { source = "surface", unit = "mm" }
quartz = { source = "gauges", unit = "bara", downhole = true, range = [0, 400] }
bh_spare = { source = "gauges", unit = "bara" }
[runs.oil]
kind = "reported"
product = "oil"
rate = "oil"
[chokes.main]
upstream = "dh_inlet"
downstream = "outlet"
flowing = "oil"
size = "bean"
drift_tolerance = "3 %"
"""


def write_log(path, minutes, **columns):
    rows = zip(minutes.tolist(), *np.broadcast_arrays(*columns.values(), minutes)[:-1], strict=True)
    lines = [",".join([iso(START + m * MINUTE), *map(str, cells)]) for m, *cells in rows]
    path.write_text("\n".join([",".join(["time", *columns]), *lines, ""]))


def run(folder):
    done = CliRunner().invoke(app, ["run", str(folder / "site.toml"), "--data", str(folder)])
    assert done.exit_code == 0, done.output


def write_test(folder, minutes):
    """Opened up unlogged at 01:37; a meter's step at 03:00; a new bean at 04:11; shut at 06:43.

    The gauges' file ends after an hour, in which one of them is out of range three times.
    """
    m = np.arange(5, minutes)
    noise = 1 + np.random.default_rng(0).normal(0, 0.002, len(m))
    write_log(
        folder / "surface.csv",
        m,
        dh_inlet=steps(m, 100, (97, 90)) * noise,
        outlet=steps(m, 20, (300, 70), (310, 20)),
        oil=steps(m, 1440, (97, 1728), (180, 2160), (251, 2880), (403, 0)),
        bean=steps(m, 12, (251, 14)),
    )
    m = np.arange(5, 65)
    quartz = steps(m, 300, (10, 500), (15, 300), (25, 900), (30, 300), (40, 600), (45, 300))
    write_log(folder / "gauges.csv", m, quartz=quartz, bh_spare=7)
    (folder / "site.toml").write_text(SITE)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    write_test(folder, 480)
    run(folder)
    return folder


@pytest.fixture(scope="module")
def page(data):
    return page_of(data)


def test_periods_begin_at_choke_changes_but_not_at_a_step_of_the_meter(page):
    periods = table(page, "Flow periods")
    assert periods["Period"] == [
        "Flow 1",
        "Flow 2 larger choke, not logged",
        "Flow 3 choke at 14 mm",
        "No flow 1",
    ]
    assert [start[-5:] for start in periods["Start"]] == ["00:05", "01:37", "04:11", "06:43"]
    # 92 min at 1 m3/min; 83 at 1.2 and 71 at 1.5; 152 at 2
    assert periods["Total oil Sm³"] == ["92.0", "206.1", "304.0", "0.0"]


def test_a_long_report_has_the_same_periods(data, page, monkeypatch):
    monkeypatch.setattr(facts, "FINE_UP_TO", HOUR)
    long = page_of(data)
    assert "a point every 1 h" in long
    assert table(long, "Flow periods") == table(page, "Flow periods")


def test_repeats_share_a_row_and_a_critical_alarm_comes_first(page):
    alarms = table(page, "Alarms")
    assert alarms["Alarm"] == ["critical flow lost", "sensor out of range"]
    assert [alarms[name][1] for name in ("Times", "Lasted", "Worst")] == ["3", "15 min", "900 bara"]
    assert "raised 4 times, 1 critical, none still active" in page


def test_a_gauge_is_not_placed_by_its_name(page):
    found = plots(page)
    assert list(found["History: surface pressures"]) == ["dh_inlet", "outlet"]
    assert list(found["Downhole pressure"]) == ["quartz"]
    assert list(found["Other pressures"]) == ["bh_spare"]


def test_a_choke_check_with_nothing_to_judge_says_so(page):
    assert "too little steady critical flow for choke main to check oil" in page


def test_a_report_on_the_last_day_shows_a_drift_that_began_before_it(tmp_path):
    site = SITE.replace("[sources]", 'calculation_period = "1 h"\n[sources]')
    (tmp_path / "site.toml").write_text(site.replace('.csv" }', '.csv", stale_after = "1 h" }'))
    m = 60 * np.arange(7 * 24)
    oil = steps(m, 500, (30 * 60, 540))
    write_log(tmp_path / "surface.csv", m, dh_inlet=100, outlet=20, oil=oil, bean=12)
    write_log(tmp_path / "gauges.csv", m, quartz=300, bh_spare=7)
    run(tmp_path)
    page = page_of(tmp_path, start=iso(START + 6 * 24 * HOUR))
    plotted = plots(page)["Choke check: oil against choke main"]["difference"]
    assert plotted[:19] == [8.0] * 19
    assert "19 of 24 hours were judged" in page
    assert table(page, "Alarms")["Worst"] == ["+8.00 % when raised"]


def test_a_file_that_ends_is_no_fault_but_a_gap_in_its_next_file_is(tmp_path):
    def silences():
        with Ledger.open(tmp_path) as ledger:
            ends = [event.time for event in ledger.events() if event.kind == "source_ended"]
            return ends, [(a.start, a.end) for a in ledger.alarms() if a.kind == "source_silent"]

    write_test(tmp_path, 480)
    run(tmp_path)
    run(tmp_path)
    assert silences() == ([START + 65 * MINUTE], [])
    write_test(tmp_path, 540)
    write_log(tmp_path / "gauges2.csv", np.r_[495:500, 510:540], quartz=300, bh_spare=7)
    run(tmp_path)
    assert silences()[1] == [(START + 500 * MINUTE, START + 510 * MINUTE)]
