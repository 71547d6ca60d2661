"""`welltally run`, `init`, `check` and `calc`, as a user runs them."""

import re
import shutil
from datetime import datetime, timedelta

import pytest

from tests.command import export, refusal, welltally
from tests.formats.books import command
from tests.sites import WELL_TEST


@pytest.fixture
def starter(tmp_path):
    command("init", tmp_path / "site")
    return tmp_path / "site" / "site.toml"


def everything(data):
    kinds = [("records", "--period", period) for period in ("calc", "hour", "day", "month")]
    return [export(kind, data, *options) for kind, *options in [*kinds, ["events"], ["settings"]]]


def test_the_compressor_gives_the_masses_that_fluids_does(shared, tmp_path):
    site = shared / "sites/compressor.toml"
    command("run", site, "--data", tmp_path)
    rows = export("records", tmp_path, "--period", "day")
    days = {row["start"][5:10]: row for row in rows}
    # Computed from the same file with fluids 1.3.1 and pyaga8, each row held for 450 s.
    masses = {"02-19": 4_142_365, "02-20": 4_034_412, "03-02": 4_104_699, "03-08": 4_165_126}
    for day, mass in masses.items():
        assert float(days[day]["mass_kg"]) == pytest.approx(mass, rel=1e-6)
        assert days[day]["quality"] == "good"
    # The longest gap between rows is 17,550 s, of which the row before it holds for 600.
    hours = export("records", tmp_path)
    assert max(float(row["missing_s"]) for row in rows) >= 17_550 - 600
    assert {row["mass_kg"] for row in hours if row["quality"] == "missing"} == {""}

    command("run", site, "--data", tmp_path)
    assert (export("records", tmp_path, "--period", "day"), export("records", tmp_path)) == (
        rows,
        hours,
    )


def test_the_gas_lift_volume_is_the_sum_of_its_rows(shared, tmp_path):
    command("run", shared / "sites/gas-lift.toml", "--data", tmp_path)
    first = everything(tmp_path)
    (day,) = first[2]
    assert (float(day["gas_sm3"]), day["quality"]) == (
        pytest.approx(20_165.879, abs=0.001),
        "partial",
    )
    command("run", shared / "sites/gas-lift.toml", "--data", tmp_path)
    assert everything(tmp_path) == first


def test_an_open_period_goes_on_with_the_next_file(starter, tmp_path):
    command("run", starter, "--data", tmp_path / "whole")
    logs = starter.parent / "logs"
    header, *rows = (logs / "sample.csv").read_text().splitlines(keepends=True)
    shutil.rmtree(logs)
    logs.mkdir()
    (logs / "a.csv").write_text("".join([header, *rows[:1234]]))
    command("run", starter, "--data", tmp_path / "parts")
    (hour,) = export("records", tmp_path / "parts")
    assert (hour["quality"], hour["flow_time_s"]) == ("partial", "1234")
    (logs / "b.csv").write_text("".join([header, *rows[1000:]]))
    command("run", starter, "--data", tmp_path / "parts")
    assert everything(tmp_path / "parts") == everything(tmp_path / "whole")


def test_calc_gives_what_an_hour_of_samples_does(starter, tmp_path):
    write_hour(starter.parent / "logs/sample.csv", DP=250, Static=50, Temperature=35)
    command("run", starter, "--data", tmp_path / "data")
    (hour,) = export("records", tmp_path / "data", "--units", "field")
    typed = ["differential=25 kPa", "pressure=50", "temperature=95 degF"]
    shown = command("calc", starter, "gas", *typed, "--units", "field")
    figures = dict(re.findall(r"^  (\w+) +(\S+)", shown, re.MULTILINE))
    for name in ("gas_mcf", "energy_mmbtu", "imv", "integral_value", "discharge_coefficient"):
        assert float(figures[name]) == pytest.approx(float(hour[name]), rel=1e-8)
    assert float(hour["gas_mcf"]) == pytest.approx(
        float(hour["imv"]) * float(hour["integral_value"])
    )
    assert "beta_range" in command("calc", starter, "gas", *typed, "bore=90 mm")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gsa"], "did you mean 'gas'"),
        (["gas", "dp=250"], "'pressure=… barg'"),
        (["gas", "dp=1", "pressure=50 bar", "temperature=9"], "gauge or absolute"),
        (["gas", "dp=1", "pressure=50", "temperature=9", "bor=1 in"], "did you mean 'bore'"),
        (["gas", "dp=9e4", "pressure=5", "temperature=9"], "less than the absolute"),
    ],
)
def test_calc_says_what_to_fix(starter, arguments, message):
    assert message in refusal("calc", starter, *arguments)


def test_check_accepts_the_whole_vocabulary():
    assert "is valid" in command("check", WELL_TEST)


def test_init_overwrites_nothing_and_a_missing_site_is_named(starter):
    assert "exists already" in refusal("init", starter.parent)
    assert "nowhere.toml" in welltally("check", "nowhere.toml", status=2).stderr


def write_hour(path, **columns):
    start, values = datetime.fromisoformat("2026-03-02"), ",".join(map(str, columns.values()))
    rows = (f"{start + timedelta(seconds=second)},{values}\n" for second in range(3600))
    path.write_text(f"time,{','.join(columns)}\n{''.join(rows)}")


# API MPMS 20.1 (1993), appendices B to I: the inputs, then oil and water as recomputed apart from
# this code from the appendices' equations. The standard prints them to two decimals.
FIELD_APPENDICES = {
    # Oil, water in kg/m3, cut, the sample's temperature, a measured density; oil and water.
    "B": ("23.53 API", 999.2, 0.3104, "68 degF", None, 66.123333, 29.834185),
    "D": ("30 API", 999.012, 0.3, None, None, 66.030115, 29.832557),
    "F": ("30 API", 999.2, 0.3, None, None, 2.09391, 0.946028),
    "H": ("23.53 API", 999.2, 0.3112, "75 degF", 912.93, 2.062882, 0.936075),
}
METRIC_APPENDICES = {
    "C": ("911.9 kg/m3", 999.3, 0.3104, "20 degC", None, 10.50897, 4.742899),
    "E": ("875.36 kg/m3", 999.28, 0.3, None, None, 10.49399, 4.742379),
    "G": ("875.36 kg/m3", 999.28, 0.3, None, None, 0.332859, 0.150423),
    "I": ("912.2 kg/m3", 999.28, 0.3112, "23.89 degC", 912.94, 0.327835, 0.148801),
}


@pytest.mark.parametrize(
    ("appendices", "system", "base", "units", "readings"),
    [
        (FIELD_APPENDICES, "field", "60 degF", ("bbl/h", "lb/h", "degF"), (100, 1000, 100)),
        (METRIC_APPENDICES, "metric", "15 degC", ("m3/h", "kg/h", "degC"), (15.9, 453.6, 37.78)),
    ],
)
def test_the_appendices_of_api_20_1_as_an_hour_of_samples(
    tmp_path, appendices, system, base, units, readings
):
    tags = ("volume", "mass", "t")
    text = f"""
        site.id = "api"
        site.timezone = "UTC"
        site.base_pressure = "1 atm"
        site.base_temperature = "{base}"
        sources.log = {{ kind = "file", path = "log.csv" }}
    """
    text += "".join(f'tags.{tag}.unit = "{unit}"\n' for tag, unit in zip(tags, units, strict=True))
    for name, (oil, water, cut, sampled_at, density, *_) in appendices.items():
        signal = 'rate = "volume"' if name < "F" else 'mass_rate = "mass"'
        signal += f'\ndensity = "{density} kg/m3"' if density else ""
        sample = f'procedure = "B"\nsample_temperature = "{sampled_at}"' if sampled_at else ""
        for tables in ("1980", "2004"):
            text += f"""[runs.{name}-{tables}]
                kind = "liquid"
                tables = "{tables}"
                {signal}
                {sample}
                temperature = "t"
                meter_factor = 1.0005
                shrinkage = 0.96
                water_cut = {cut}
                oil_density = "{oil}"
                water_density = "{water} kg/m3"
            """
    (tmp_path / "site.toml").write_text(text)
    write_hour(tmp_path / "log.csv", **dict(zip(tags, readings, strict=True)))
    command("run", tmp_path / "site.toml", "--data", tmp_path / "data")
    hours = export("records", tmp_path / "data", "--units", system)
    assert len(hours) == 8
    for hour in hours:
        found = [
            float(hour[f"{p}_{'bbl' if system == 'field' else 'sm3'}"]) for p in ("oil", "water")
        ]
        assert found == pytest.approx(appendices[hour["run"][0]][-2:], rel=2e-4), hour["run"]
        assert hour["quality"] == "good"
