import tomllib
from pathlib import Path

import pytest

from metering.calibration.proving import proving_report
from metering.errors import InputError
from metering.site.site_file import parse_site_file
from tests.metering.calibration.sheets import HEADING, column, example

SITE = """
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
[runs.oil]
kind = "liquid"
rate = "10 m3/h"
temperature = "30 degC"
water_cut = 0
oil_density = "842 kg/m3"
"""


def report(content):
    return proving_report(content, "sheet.toml")


def factor_of(method, tables, liquid='oil_density = "30 API"'):
    """The unrounded factor of a sheet's one run, from the report's volumes."""
    sheet = f'{HEADING}method = "{method}"\nsite_run = "oil"\n'
    sheet += f'[liquid]\nbase_temperature = "60 degF"\n{liquid}\n{tables}'
    result = report(sheet.encode())
    return float(column(result, "Runs", "Reference")[0]) / float(column(result, "Runs", "Meter")[0])


def change(result):
    ((run, table),) = tomllib.loads(result.change)["runs"].items()
    return run, table["changes"][0]


PROVER = """
[meter]
k_factor = "1000 pulses/m3"
[prover]
base_volume = "10 m3"
base_temperature = "60 degF"
steel = "mild-carbon"
outside_diameter = "11 in"
wall = "0.5 in"
{prover}
[[runs]]
meter = {{ pulses = 10000, temperature = "60 degF", pressure = "0 psig" }}
prover = {{ temperature = "85 degF", pressure = "247.3 psig" {reading} }}
"""


@pytest.mark.parametrize(
    ("equilibrium", "prover", "reading", "others"),
    [
        ('equilibrium_pressure = "0 psig"', "", "", 1.001646525 * 1.000465 * 1.000164867),
        ("", "", "", 1.000465 * 1.000164867),
        ("", "double_wall = true", "", 1.000465),
        (
            "",
            'shaft_expansion = "1e-6 /degF"',
            ', detector_temperature = "70 degF"',
            1.00031 * 1.00001 * 1.000164867,
        ),
    ],
)
def test_pipe_prover(equilibrium, prover, reading, others):
    # CTL and CPL are published: API MPMS 11.1, 11.1.6.1 example 4. By hand: CTS = 1 + 25 x 18.6e-6
    # and CPS = 1 + 247.3 x 10 / (30e6 x 0.5). Table 5's metric figures differ by 0.1 %.
    liquid = f'oil_density = "0.7943 SG"\ncommodity = "products"\n{equilibrium}'
    found = factor_of("pipe-prover", PROVER.format(prover=prover, reading=reading), liquid)
    assert found == pytest.approx(0.986832407 * others, abs=1e-6)


@pytest.mark.parametrize(
    ("meter", "cut", "ctl"),
    [
        ("", 0, 0.9821),
        ("", 0.3, 0.7 * 0.9821 + 0.3 * 0.9939),
        ("", 1, 0.9939),
        ("temperature_compensated = true", 0, 1),
    ],
)
def test_master_meter(meter, cut, ctl):
    # Both CTLs at 100 degF are published, to four decimals: API MPMS 20.1 appendix D.
    tables = f"""
    [meter]
    {meter}
    [master]
    meter_factor = 0.99
    k_factor = "2000 pulses/m3"
    [[runs]]
    meter = {{ volume = "10 m3", temperature = "100 degF" }}
    master = {{ pulses = 20400, temperature = "60 degF" }}
    """
    liquid = f'oil_density = "30 API"\nwater_cut = {cut}\nwater_density = "999.012 kg/m3"'
    assert factor_of("master-meter", tables, liquid) == pytest.approx(1.02 * 0.99 / ctl, abs=5e-5)


def test_a_tanks_steel_is_corrected_when_it_is_named():
    tables = """
    [tank]
    bled_down = false
    steel = "304"
    base_temperature = "20 degC"
    [[runs]]
    meter = { volume = "10 m3", temperature = "40 degC" }
    [runs.tank]
    opening = "1 m3"
    opening_temperature = "40 degC"
    closing = "11 m3"
    closing_temperature = "40 degC"
    """
    assert factor_of("tank", tables) == pytest.approx(1 + 20 * 0.0000518, abs=2e-7)


def test_the_combined_factor_of_a_real_well_test():
    # Readings from Gundersen (2015), attachment V. Its VCFs are wrong; these results were worked
    # out apart from this code, with API MPMS 11.1 at a relative density of 0.850.
    readings = [
        ('"15 degC"', '"60 degF"'),
        ("842 kg/m3", "0.85 SG"),
        ("44 degC", "21 degC"),
        ("91 %", "94 %"),
        ("17 degC", "13 degC"),
        ("6.4 m3", "5.1 m3"),
        ("46.0", "34.7"),
        ("1.2 m3", "2.8 m3"),
        ("14.0", "13.4"),
        ("7.1 m3", "8.7 m3"),
        ("22.5", "18.75"),
    ]
    result = report(example("prove-well-test", *readings))
    assert [value for _, value in result.results] == ["0.9464", "1.1704", "1.2366"]
    assert (change(result)[1]["meter_factor"], change(result)[1]["shrinkage"]) == (1.2366, 0.9464)


@pytest.mark.parametrize(("water", "expected"), [("same-volume", 0.9), ("same-fraction", 0.92)])
def test_a_wet_sample(water, expected):
    # By hand: 100 mL of the 460 mL is water, so 400 mL of oil became 360 mL; or 460 / 500.
    wet = f'"460 mL"\nwater_cut = {100 / 460}\nwater = "{water}"'
    result = report(example("prove-shrinkage", ('"468 mL"', wet), ("42 degC", "19 degC")))
    assert change(result)[1]["shrinkage"] == expected


def test_a_gravity_is_at_60f_whatever_the_base():
    # Published: API MPMS 11.1, 11.1.7.1 example 2: 775.8229 kg/m3 at 60 degF is 772.3 at 20 degC.
    sheet = example(
        "prove-shrinkage", ("15 degC", "20 degC"), ("842 kg/m3", f"{775.8229 / 999.016} SG")
    )
    assert "772.3 kg/m3" in dict(report(sheet).facts)["Oil"]


def without_shrinkage_test(content):
    return content[: content.index(b"[shrinkage]")] + content[content.index(b"[[runs]]") :]


@pytest.mark.parametrize(
    ("sheet", "keys"),
    [
        (example("prove-pipe-prover"), ["meter_factor"]),
        (example("prove-shrinkage"), ["shrinkage"]),
        (example("prove-well-test"), ["meter_factor", "shrinkage"]),
        (without_shrinkage_test(example("prove-well-test")), ["combined_factor"]),
    ],
    ids=["meter", "shrinkage", "both", "combined"],
)
def test_the_change_works_in_a_site_file(sheet, keys):
    result = report(sheet)
    site = parse_site_file((SITE + result.change).encode(), Path("site.toml")).site
    run = site.runs["oil"]
    for key in keys:
        assert getattr(run.last, key) == change(result)[1][key] != getattr(run.first, key)


def test_names_stay_text_in_the_change():
    result = report(
        example("prove-tank", ('"oil"', "'Brønn \"A\".1'"), ("metering tech", "a\\\\b"))
    )
    run, table = change(result)
    assert (run, table["by"]) == ('Brønn "A".1', "a\\bnician")


@pytest.mark.parametrize(
    ("name", "old", "new", "failed"),
    [
        ("pipe-prover", "34075", "34275", ["repeatability"]),
        ("pipe-prover", "= 1.0005", "= 0.98", ["2 % rule"]),
        ("pipe-prover", "= 1.0005", "= 1.08", ["2 % rule", "7 % rule"]),
        ("pipe-prover", "site_run", 'purpose = "off-site"\nsite_run', ["runs"]),
        ("master-meter-curve", "34194", "34214", ["repeatability at 10 m3/h"]),
        ("master-meter-curve", "= 0.9992", "= 0.985", ["drift from the original factor"]),
        ("shrinkage", "468 mL", "499 mL", ["the sample does not grow"]),
    ],
)
def test_a_failed_proving_names_its_rules_and_offers_no_change(name, old, new, failed):
    result = report(example(f"prove-{name}", (old, new)))
    assert [rule.name.split(" (")[0] for rule in result.failed] == failed
    assert result.change == ""


def test_cold_water_is_extrapolated_with_a_note():
    result = report(example("prove-master-meter", ("104.0 degF", "50 degF")))
    assert any("extrapolated" in note for note in result.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("pipe-prover", "previous_factor", "previous", "meter: unknown key 'previous'"),
        ("pipe-prover", 'k_factor = "325 pulses/gal"', "", r"runs\[1\]: meter.pulses needs a k_"),
        ("pipe-prover", ', pressure = "12.4 barg"', "", r"runs\[1\]: meter: pressure is needed"),
        ("pipe-prover", "41.3 degC", "241.3 degC", r"runs\[2\]: API 11.1 covers"),
        ("pipe-prover", "30 API", "30 kg/m3", "liquid.oil_density: API 11.1"),
        ("pipe-prover", "15 degC", "0 degC", "liquid.base_temperature: .*20 degC"),
        ("pipe-prover", '"pipe-prover"', '"tank"', "tank is needed"),
        ("pipe-prover", "2026-03-04T10:15:00+01:00", "20260304", "at: .*not a time"),
        ("master-meter", "1020 kg/m3", "1200 kg/m3", "liquid.water_density: API 20.1"),
        ("master-meter", '"12 %"', "12", "liquid.water_cut"),
        ("tank", "4.532 m3", "0.4 m3", r"runs\[1\]: the tank's closing reading"),
        ("well-test", "6.4 m3", "6.4 bbl", "meter_factor comes out as 6.3"),
        ("shrinkage", "468 mL", "93 %", "shrinkage: write initial and final both"),
        ("shrinkage", '"468 mL"', '"468 mL"\nwater_cut = "9 %"', "shrinkage: water is needed"),
    ],
)
def test_mistakes_name_their_place(name, old, new, message):
    with pytest.raises(InputError, match=f"^sheet.toml: {message}"):
        report(example(f"prove-{name}", (old, new)))
