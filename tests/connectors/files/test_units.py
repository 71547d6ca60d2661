"""The units of gas and chokes. Expected values are worked by hand from their definitions."""

from pathlib import Path

import pytest

from connectors.site_files import load_site_file
from metering.calibration.proving import proving_report
from metering.errors import InputError
from metering.units import parse_quantity, parse_unit, require_dimension
from tests.connectors.files.sites import load, write_site

CUBIC_FOOT = 0.3048**3


@pytest.mark.parametrize(
    ("unit", "sm3_per_hour"),
    [
        ("scfh", CUBIC_FOOT),
        ("SCFM", 60 * CUBIC_FOOT),
        ("mmcf/d", 1e6 * CUBIC_FOOT / 24),
        ("MCFH", 1e3 * CUBIC_FOOT),
        ("E3M3/d", 1e3 / 24),
        ("Nm³/h", 288.15 / 273.15),  # the site's base is 15 degC and 101.325 kPa
        ("kNm3/d", 1e3 / 24 * 288.15 / 273.15),
    ],
)
def test_a_gas_rate_at_the_sites_base(tmp_path, unit, sm3_per_hour):
    site = load_site_file(write_site(tmp_path, tags=f'gas = {{ unit = "{unit}" }}')).site
    found = site.tags["gas"].first.unit
    assert (found.dimension, found.to_si(3600)) == ("standard rate", pytest.approx(sm3_per_hour))


def test_a_normal_volume_is_of_no_use_without_a_base():
    with pytest.raises(InputError):
        require_dimension(parse_unit("Nm3"), "standard volume")
    per_volume = parse_unit("MJ/Nm3").at_base(100_000, 273.15)
    assert per_volume.to_si(101.325) == pytest.approx(100e6)


@pytest.mark.parametrize("text", ["24/64 in", "24 64ths"])
def test_sixty_fourths(text):
    number, unit = parse_quantity(text)
    assert unit.to_si(number) == pytest.approx(0.009525)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("mmcf/d", "Mcf/d"),
        ("MMSCF/Day", "Mcf/d"),
        ("Nm3/h", "Sm3/h"),
        ("Sm3/h", "Nm3/h"),
        ("acf/d", "scf/d"),
        ("MSm3/d", "Sm3/d"),
        ("10³m³/d", "Sm3/d"),
        ("mmscfd gross", "Mcf/d"),
    ],
)
def test_a_unit_that_nearly_matches_stops_the_run(tmp_path, heading, unit):
    with pytest.raises(InputError, match=r"tags\.gas\.unit"):
        load(
            tmp_path,
            f"Time,Gas ({heading})\n2026-03-14 06:00,2\n",
            tags=f'gas = {{ unit = "{unit}" }}',
        )


@pytest.mark.parametrize("name", ["Иванов", "Ли Я.", "Кім"])
def test_a_name_in_another_code_page_does_not_reach_a_proving_report(name):
    sheet = (Path(__file__).parents[3] / "examples/calibration/prove-tank.toml").read_text()
    sheet = "\n".join(
        f'by = "{name}"' if line.startswith("by =") else line for line in sheet.split("\n")
    )
    with pytest.raises(InputError, match="save the sheet as UTF-8"):
        proving_report(sheet.encode("cp1251"), "sheet")
    assert name in str(proving_report(sheet.encode(), "sheet"))
    western = sheet.replace(name, "Åse Ødegård, ÅØ").encode("cp1252")
    assert "Åse Ødegård, ÅØ" in str(proving_report(western, "sheet"))
