"""A cone on wet gas with a live plus fraction, through every command that shows its records."""

import zipfile

import pytest
from typer.testing import CliRunner

from pipeline.cli import app
from tests.pipeline.accounts.pad import Pad

SITE = """
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "60 min"
[sources.logger]
kind = "file"
path = "log-*.csv"
stale_after = "10 min"
[tags]
dp = { unit = "mbar" }
b = { unit = "mol%" }
check = { unit = "mg/Sm3" }
[runs.gas]
kind = "cone"
static_tap = "upstream"
pipe = "6 in"
bore = "4.5 in"
discharge_coefficient = [[1e5, 0.80], [5e6, 0.81]]
differential = "dp"
pressure = "50 psia"
temperature = "80 degF"
composition = { methane = 97, "C6+" = "b" }
water_vapour = "check"
heating_standard = "iso6976"
combustion_temperature = "25 degC"
"""


def test_records_are_exported_verified_audited_and_recalculated(tmp_path):
    pad = Pad(tmp_path)
    pad.site.write_text(SITE)
    pad.log(0, 2, dp=lambda hour, dp: 100).run()
    pad("verify")
    hour = pad.export("records", "--period", "hour", "--units", "field")[0]
    gas, water = float(hour["gas_mcf"]), float(hour["water_vapour_mcf"])
    assert gas == pytest.approx(float(hour["imv"]) * float(hour["integral_value"]))
    # A standard cubic metre of water vapour weighs 101325 x 0.0180153 / (8.31451 x 288.15) kg.
    assert water / (gas + water) == pytest.approx(6000e-6 / 0.761909, rel=1e-5)
    assert float(hour["water_vapour_lb_mmcf"]) == pytest.approx(6000 / 16.01846, rel=1e-5)
    assert float(hour["x_C6_plus"]) == 0.03

    inputs = ["dp=100", "b=3", "check=6000", "--units", "field"]
    shown = CliRunner().invoke(app, ["calc", str(pad.site), "gas", *inputs]).output
    figures = dict(line.split()[:2] for line in shown.splitlines() if line.startswith("  "))
    for name in ("gas_mcf", "energy_mmbtu", "fwv", "wobbe_index_btu_scf"):
        assert float(figures[name]) == pytest.approx(float(hour[name]))

    pad("audit", "gas", "2026-01", "--output", tmp_path / "audit.zip")
    with zipfile.ZipFile(tmp_path / "audit.zip") as package:
        texts = b"".join(map(package.read, package.namelist()))
    assert all(word in texts for word in (b"water_vapour_sm3", b"fwv", b"iso6976", b"C6+"))

    pad.edit('water_vapour = "check"', "")
    pad.recalc()
    assert pad.figures("gas", "hour", "gas_mcf", "--units", "field")[0] > gas * 1.005
    pad("verify")
