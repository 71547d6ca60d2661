import csv
import io
import json

import openpyxl
import pytest
from pytest import approx  # noqa: PT013

from connectors.ledger import Ledger
from metering.errors import InputError
from metering.messages import Alarm
from metering.times import DAY, HOUR
from tests.command import welltally
from tests.connectors.ledger.messages import T0, record, settings

FORMULA = '=HYPERLINK("x"), "y"'


@pytest.fixture
def written(pad):
    terms = {"gas_sm3": {"differential": 3.0, "meter": -4.0}}
    with pad.ledger() as ledger:
        ledger.write(
            [
                settings(),
                record(0, 28.316846592, run=FORMULA, error_terms=terms),
                record(1, run=FORMULA, totals={}, quality="missing"),
                record(0, 5.0, 24, period="day"),
            ]
        )
    return pad


def test_hours_in_the_zone_of_the_site_with_unknowns_left_empty(written):
    known, unknown = written.export("records")
    assert list(known)[:10] == [
        *("site", "run", "period", "start", "end", "revision", "quality"),
        *("flow_time_s", "missing_s", "gas_sm3"),
    ]
    assert (known["start"], known["run"]) == ("2026-03-02T01:00:00+01:00", f"'{FORMULA}")
    assert (known["temperature_degc"], unknown["gas_sm3"]) == ("-10", "")
    assert (known["gas_sm3_uncertainty"], known["gas_sm3_largest_contributor"]) == ("5", "meter")


def test_field_units_in_json(written):
    """A thousand cubic feet are 28.316846592 m3 by definition, and -10 degC is 14 degF."""
    known, unknown = json.loads(
        written("export", "records", "--units", "field", "--format", "json")
    )
    assert (known["run"], known["gas_mcf"], known["temperature_degf"]) == (FORMULA, 1, 14)
    assert known["gas_mcf_uncertainty"] == approx(5 / 28.316846592)
    assert unknown["gas_mcf"] is None


def test_a_spreadsheet_keeps_text_as_text_and_numbers_as_numbers(written, tmp_path):
    written("export", "records", "--output", tmp_path / "hours.xlsx")
    header, first, _ = openpyxl.load_workbook(tmp_path / "hours.xlsx")["records"].rows
    cells = {
        name.value: (cell.value, cell.data_type) for name, cell in zip(header, first, strict=True)
    }
    assert (cells["run"], cells["temperature_degc"]) == ((FORMULA, "s"), (-10, "n"))


def test_an_alarm_is_in_every_range_that_it_reaches(written):
    alarm = {"site": "pad", "kind": "sensor_frozen", "severity": "warning", "start": T0 - 9 * DAY}
    alarm |= {"summary": "", "advice": ""}
    with written.ledger() as ledger:
        ledger.write([Alarm(subject="on", **alarm), Alarm(subject="off", end=T0 - DAY, **alarm)])
    [row] = written.export("alarms", "--from", "2026-03-02")
    assert (row["subject"], row["start"], row["end"]) == ("on", "2026-02-21T01:00:00+01:00", "")


def test_a_cursor_hands_over_each_final_figure_once(any_pad):
    cursor = "0"

    def new_after(*messages):
        nonlocal cursor
        with any_pad.ledger() as ledger:
            ledger.write(messages)
        rows = any_pad.export("records", "--since", cursor)
        cursor = rows[0]["cursor"] if rows else cursor
        return [(row["gas_sm3"], row["revision"]) for row in rows]

    assert new_after(settings(), record(0, 1.0), record(1, 0.5, as_of=T0 + HOUR + 1)) == [
        ("1", "0")
    ]
    assert new_after(record(0, 1.0)) == []
    assert new_after(record(1, 2.0), record(1, 2.5, revision=1)) == [("2.5", "1")]
    assert new_after(record(2, 3.5, revision=1)) == [("3.5", "1")]
    assert new_after(record(2, 3.0)) == []
    with pytest.raises(InputError, match="not a cursor"):
        any_pad.export("records", "--since", "yesterday")


def test_a_liquid_hour_has_the_figures_of_an_allocation_meter(pad):
    """By hand: 600 pulses are 1 m3; x 1.02 gross; x 0.8 net unshrunk; x 0.9 theoretical."""
    pad.edit("meter_factor = 1.0\n", 'meter_factor = 1.02\nshrinkage = 0.9\npressure = "p"\n')
    pad.edit("water_cut = 0\n", 'water_cut = 0.2\nwater_density = "1020 kg/m3"\n')
    [hour, *_] = pad.log(0, 2).run().export("records", "--run", "a")
    expected = {
        "k_factor_per_m3": 600,
        "meter_factor": 1.02,
        "shrinkage": 0.9,
        "oil_density_kg_m3": 860,
        "temperature_degc": 15,
        "pressure_kpa": 3000,
        "water_cut": 0.2,
        "ctl": 1,
        "indicated_m3": 1,
        "gross_m3": 1.02,
        "net_unshrunk_m3": 0.816,
        "oil_sm3": 0.7344,
    }
    assert {name: float(hour[name]) for name in expected} == approx(expected)
    assert hour["shrinkage_includes_ctl"] == "false"


def test_owners_have_a_table_of_their_own(pad):
    pad.log(0, 25).run()
    day = ("--to", "2026-01-31")
    assert [(r["source"], r["sales"]) for r in pad.export("allocation", *day)] == [
        ("a", "18"),
        ("b", "54"),
    ]
    assert [(r["owner"], r["sales"]) for r in pad.export("owners", *day)] == [
        ("operator", "13.5"),
        ("partner", "4.5"),
        ("(unallocated)", "54"),
    ]


def test_from_the_command_line(tmp_path):
    problem = welltally("export", "records", "--data", tmp_path / "absent", status=2).stderr
    assert "absent: no ledger here" in problem
    Ledger.open(tmp_path).close()
    done = welltally("export", "allocation", "--data", tmp_path, "--since", "0")
    [header] = csv.reader(io.StringIO(done.stdout))
    assert header[:6] == ["system", "source", "product", "start", "end", "unit"]
    assert "Next time: --since 0-" in done.stderr
