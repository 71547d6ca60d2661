"""Every panel, variable and annotation, against a real InfluxDB that the demo has filled.

Expected values are the ledger's records or the simulator's settings, converted here with the
factors of NIST SP 811 and, for the inch of water, AGA 3.
"""

import time
from types import SimpleNamespace

import pytest

from metering.times import DAY, HOUR, MINUTE
from pipeline.demo.show import demo_site
from tests.dashboards.as_grafana import OpenDashboard
from tests.dashboards.boards import close, first, models

pytestmark = pytest.mark.servers
approx = pytest.approx
PSI, INCH_OF_WATER, CUBIC_FOOT, BARREL = 6894.757, 6894.757 / 27.707, 0.02831685, 0.1589873
METRIC = SimpleNamespace(
    name="metric",
    **{"gas": 1, "oil": 1, "water": 1, "gor": 1, "bar": 1, "mbar": 1, "density": 1},
    **{"record_p": 1000, "record_dp": 1000, "degrees": lambda celsius: celsius},
    labels=("Sm³", "Sm³", "bara"),
)
FIELD = SimpleNamespace(
    name="field",
    **{"gas": 0.001 / CUBIC_FOOT, "oil": 1 / BARREL, "water": 1 / BARREL},
    **{"gor": BARREL / CUBIC_FOOT, "bar": 1e5 / PSI, "mbar": 100 / INCH_OF_WATER},
    **{"density": 1 / 16.01846, "record_p": PSI, "record_dp": INCH_OF_WATER},
    degrees=lambda celsius: celsius * 1.8 + 32,
    labels=("Mcf", "stb", "psia"),
)
in_both_units = pytest.mark.parametrize("units", [METRIC, FIELD], ids=["metric", "field"])


def show(name, demo, units=METRIC, start=None, **chosen):
    model = models(units.name)[f"welltally-{name}"]
    return OpenDashboard(model, demo.influx, start or demo.start, demo.end, **chosen)


def rates(demo, run, product, factor=1):
    return {
        r.start: factor * r.totals[f"{product}_sm3"] * 86_400 / (r.covered_s - r.missing_s)
        for r in demo.records(run)
    }


def check_active_alarms(board, demo):
    rows = board.rows("Active alarms")
    found = {(row["kind"], row["Since"], row["What is wrong"]) for row in rows}
    assert found == {(a.kind, a.start / 1000, a.summary) for a in demo.alarms if a.end is None}
    assert "meter_drift" in {row["kind"] for row in rows}


def test_the_tests_below_know_every_dashboard():
    names = ["overview", "well-test", "meter-run", "meter-health", "allocation", "pipeline"]
    assert list(models("metric")) == [f"welltally-{name}" for name in names]


@in_both_units
def test_overview(demo, units):
    board, (gas, oil, _) = show("overview", demo, units), units.labels
    assert board.options == {"site": ["demo"], "plotted": ["demo"]}
    check_active_alarms(board, demo)
    assert board.figure("Alarms") == sum(alarm.end is None for alarm in demo.alarms)
    assert board.figure("Silent runs") == board.figure("Dead sites") == 0
    assert board.words("Sites", "State", "site") == {"demo": "not live"}
    assert board.rows("Longest lag") == []  # the demo is history
    runs = ["export", "gas", "gas-check", "oil", "well-b"]
    assert [(row["run"], row["State"]) for row in board.rows("Data age")] == [(r, 0) for r in runs]

    gas_rates, oil_rates = (
        rates(demo, "gas", "gas", units.gas),
        rates(demo, "oil", "oil", units.oil),
    )
    assert board.lines("Gas rates")["demo gas"] == close(gas_rates)
    assert board.lines("Oil rates")["demo oil"] == close(oil_rates)
    newest = {row["run"]: row for row in board.rows("Newest rates")}
    assert newest["gas"][f"Gas ({gas}/d)"] == approx(gas_rates[max(gas_rates)], rel=0.02)
    assert newest["oil"][f"Oil ({oil}/d)"] == approx(oil_rates[max(oil_rates)], rel=0.02)
    totals = {row["run"]: row for row in board.rows("Totals in the time range")}
    assert totals["gas"][f"Gas ({gas})"] == close(demo.total("gas", "gas_sm3") * units.gas)
    assert totals["oil"][f"Water ({oil})"] == close(demo.total("oil", "water_sm3") * units.oil)
    assert not board.unseen


@in_both_units
def test_well_test(demo, units):
    board = show("well-test", demo, units, oil_run="oil")
    assert board.options["gas_run"] == ["gas", "gas-check"]
    assert board.options["oil_run"] == ["export", "oil", "well-b"]
    check_active_alarms(board, demo)

    gas, oil, water = (
        rates(demo, "gas", "gas"),
        rates(demo, "oil", "oil"),
        rates(demo, "oil", "water"),
    )
    plots = board.lines("Gas rate") | board.lines("Oil and water rate")
    for product, expected in {"gas": gas, "oil": oil, "water": water}.items():
        shown = {time: rate * getattr(units, product) for time, rate in expected.items()}
        assert plots[product] == close(shown)
        assert board.figure(f"Newest {product} rate") == approx(shown[max(shown)], rel=0.05)
    assert board.line("Gas-oil ratio") == close({t: units.gor * gas[t] / oil[t] for t in gas})
    assert board.line("Water cut") == close({t: 100 * water[t] / (oil[t] + water[t]) for t in oil})
    assert board.figure("Subcritical time") == approx(90)

    pressures = board.lines("History: surface pressures")
    assert set(pressures) == {"whp", "dcp", "gas_p", "b_whp"}
    assert first(pressures["whp"]) == approx(183.013 * units.bar, rel=0.001)
    newest = {row["tag"]: row[units.labels[2]] for row in board.rows("Newest pressures")}
    assert newest["gas_p"] == approx(51.013 * units.bar, rel=0.005)
    temperatures = board.lines("History: surface temperatures")
    assert first(temperatures["gas_t"]) == approx(units.degrees(40), rel=0.001)
    assert len(temperatures["oil_t"]) - len(temperatures["gas_t"]) == 15  # the outage is a gap
    assert first(board.line("Downhole pressure")) == approx(312 * units.bar, rel=0.001)
    assert first(board.line("Downhole temperature")) == approx(units.degrees(104), rel=0.001)
    assert first(board.line("Lab and analyser readings")) == approx(12, rel=0.01)
    assert first(board.line("Density readings")) == close(141.5 / 165.5 * 999.016 * units.density)

    choke = board.lines("Critical flow")
    assert first(choke["main"]) == approx(65.013 / 183.013, rel=0.005)
    assert sum(ratio > 0.55 for ratio in choke["main"].values()) == 90
    assert {*choke["warning limit"].values()} == {0.5}
    assert {*choke["critical limit"].values()} == {0.55}
    assert not board.unseen


@pytest.mark.parametrize("name", ["well-test", "meter-run", "meter-health"])
def test_annotations(demo, name):
    board = show(name, demo)
    changes = {
        (row["time"] - demo.start, row["label_subject"], row["text"], row["label_author"])
        for row in board.annotations("Changes")
    }
    assert (10 * HOUR, "gas", "larger plate for the main flow", "day shift") in changes
    assert (10 * HOUR, "main", "choke to 40/64 in", "day shift") in changes
    rows = board.annotations("Alarms")
    alarms = [(row["time"], row["title"], row["label_subject"], row["end_ms"]) for row in rows]
    expected = [(a.start, a.kind, a.subject, a.end and a.end / 1000) for a in demo.alarms]
    assert sorted(alarms) == sorted(expected)
    lost = demo.start + 20 * HOUR
    assert (lost, "critical_flow_lost", "main", (lost + 90 * MINUTE) / 1000) in alarms
    assert all(row["label_kind"] == row["title"] for row in rows)
    for annotation in board.model["annotations"]["list"]:
        mapped = [names for key, names in annotation["target"].items() if key.endswith("Column")]
        assert set(",".join(mapped).split(",")) <= set(board.annotations(annotation["name"])[0])


@in_both_units
def test_meter_run(demo, units):
    board, label = show("meter-run", demo, units, run="gas"), units.labels[0]
    assert board.options["run"] == ["export", "gas", "gas-check", "oil", "well-b"]
    assert board.lines("Rates") == {f"Gas ({label}/d)": close(rates(demo, "gas", "gas", units.gas))}
    for title, key, convert in [
        ("Differential", "differential_pa", lambda pascal: pascal / units.record_dp),
        ("Pressure", "pressure_pa", lambda pascal: pascal / units.record_p),
        ("Temperature", "temperature_k", lambda kelvin: units.degrees(kelvin - 273.15)),
    ]:
        expected = {r.start: convert(r.averages[key]) for r in demo.records("gas")}
        assert board.line(title) == close(expected)
    per_hour = 3600 * (units.record_p * units.record_dp) ** 0.5 * units.gas
    imv = {r.start: r.factors["imv"] * per_hour for r in demo.records("gas")}
    assert board.line("IMV") == close(imv)

    for title, period in (("Hourly records", "hour"), ("Contract days", "day")):
        rows, records = board.rows(title), demo.records("gas", period)
        assert [(r["time"], r["quality"]) for r in rows] == [(r.start, r.quality) for r in records]
        volumes = close([r.totals["gas_sm3"] * units.gas for r in records])
        assert [row[f"Gas ({label})"] for row in rows] == volumes
        assert [row["imv"] * row["integral_value"] for row in rows] == volumes
    assert sum(board.lines("Time not measured")["substituted"].values()) == approx(15)
    hour = demo.records("gas", "hour")[0]
    error = sum(term**2 for term in hour.error_terms["gas_sm3"].values()) ** 0.5
    assert first(board.line("Uncertainty of the hour")) == close(
        100 * error / hour.totals["gas_sm3"]
    )

    assert board.lines("BMV") == board.lines("Meter factor") == {}
    assert not board.unseen
    bmv = {r.start: r.factors["bmv"] for r in demo.records("gas-check")}
    assert show("meter-run", demo, units, run="gas-check").line("BMV") == close(bmv)
    assert first(show("meter-run", demo, units, run="oil").line("Meter factor")) == close(1.0005)


@in_both_units
def test_meter_health(demo, units):
    board = show("meter-health", demo, units)
    assert [board.options[name] for name in ("check", "watched", "against")] == [
        ["gas-meters"],
        ["gas-check"],
        ["gas"],
    ]
    check_active_alarms(board, demo)
    check = board.lines("Run against its check meter")
    drift = {time: 1.5 * (time + 7.5 * MINUTE - demo.start) / DAY for time in check["upper"]}
    assert check["gas"] == approx(drift, abs=0.1)
    assert ({*check["upper"].values()}, {*check["lower"].values()}) == ({1}, {-1})
    factors = {run: first(line) for run, line in board.lines("Meter factors").items()}
    assert factors == close({"gas-check": 1, "oil": 1.0005})
    assert first(board.line("Orifice differentials")) == approx(250 * units.mbar, rel=0.005)
    for title, key in (("Missing time", "missing_s"), ("Estimated time", "estimated_s")):
        assert board.lines(title)["oil"] == {r.start: getattr(r, key) for r in demo.records("oil")}
    choke = board.lines("Run against its choke")
    assert set(choke) == {"b", "upper", "lower"}
    assert [first(choke[name]) for name in ("upper", "lower")] == approx([3, -3])
    early, late = min(choke["b"]), max(choke["b"])
    per_day = (choke["b"][late] - choke["b"][early]) / (late - early) * DAY
    assert per_day == approx(6, rel=0.1)  # the simulator's drift of well B
    rows = board.rows("Alarms raised in the time range")
    assert {(row["kind"], row["From"], row["To"]) for row in rows} == {
        (alarm.kind, alarm.start / 1000, alarm.end and alarm.end / 1000) for alarm in demo.alarms
    }
    assert not board.unseen


@in_both_units
def test_allocation(demo, units):
    board = show("allocation", demo, units, start=demo.start - 31 * DAY)
    assert board.options == {"site": ["demo"], "system": ["battery"], "product": ["oil"]}
    for period in ("day", "month"):
        (title,) = (title for title in board.unseen if title.startswith(f"By {period}"))
        found = {(row["time"], row["source"]): row["Sales"] for row in board.rows(title)}
        results = [result for result in demo.allocations if result.period == period]
        expected = {
            (r.start, line.source): line.sales * units.oil for r in results for line in r.lines
        }
        assert found == close(expected | {(r.start, "(unallocated)"): 0 for r in results})
        assert sum(found.values()) == close(demo.total("export", "oil_sm3") * units.oil)
    days = [result for result in demo.allocations if result.period == "day"]
    corrected = {day.start: day.lines[0].corrected * units.oil for day in days}
    assert board.lines("Allocated production")["oil"] == close(corrected)
    theoretical = {day.start: day.total.theoretical * units.oil for day in days}
    assert board.lines("Theoretical and corrected")["Theoretical"] == close(theoretical)
    assert board.line("Balance factor") == close({day.start: day.balance_factor for day in days})
    assert not board.unseen


def test_figures_keep_their_digits_and_an_old_rate_shows_its_age(demo):
    run, health = show("meter-run", demo), show("meter-health", demo)
    for board, title, column, value, text in [
        (run, "Meter factor", None, 1.0012, "1.0012"),
        (health, "Meter factors", None, 1.0049, "1.0049"),
        (run, "IMV", None, 52.7293, "52.7293"),
        (run, "Hourly records", "imv", 52.7293, "52.7293"),
        (run, "Hourly records", "Gas (Sm³)", 1234.567, "1234.567"),
    ]:
        assert f"{value:.{board.setting(title, 'decimals', column)}f}".startswith(text)
    board = OpenDashboard(
        models("metric")["welltally-well-test"], demo.influx, demo.end - HOUR, demo.end + 11 * HOUR
    )
    (row,) = board.rows("Newest gas rate")
    assert row["time"] == approx(demo.end, abs=MINUTE)
    assert board.setting("Newest gas rate", "unit", "Time") == "dateTimeFromNow"


def test_with_influxdb_the_demo_ends_within_the_last_hour_and_is_not_moved_again(demo, tmp_path):
    def dates(data):
        site_file = demo_site(fast=True, moved_for=data)
        (source,) = site_file.sources.values()
        change = site_file.site.chokes["main"].versions[1].start
        assert change - source.settings.start == 10 * HOUR
        return source.settings.start, source.settings.start + source.settings.duration * 10**6

    before = time.time_ns() // 1000
    assert before - HOUR < dates(tmp_path)[1] <= time.time_ns() // 1000
    assert dates(demo.data) == (demo.start, demo.end)
