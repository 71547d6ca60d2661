"""Venturi, cone and wedge runs in the stream."""

import numpy as np
import pytest

from metering.errors import InputError
from processors.advice import site_warnings
from processors.meters import redo
from processors.runs.plan import RunPlan
from tests.metered import ORIFICE, START, frame_of, one_record, outputs_of, records_in, site_of
from tests.metering.standards.test_iso5167_bodies import by_fluids
from tests.processors.test_gas_runs import pyaga8_density


def site_with(kind, keys="", bore="50 mm"):
    text = ORIFICE.replace('"orifice"', f'"{kind}"').replace('"50 mm"', f'"{bore}"')
    rated = 'dp = { unit = "kPa", accuracy = { of_reading = "1 %" } }'
    return site_of(text.replace('dp = { unit = "kPa" }', rated) + keys)


@pytest.mark.parametrize(
    ("kind", "keys", "bore", "body", "coefficient"),
    [
        ("venturi", 'convergent = "as-cast"', 0.05, "venturi-as-cast", None),
        ("cone", "discharge_coefficient = 0.8", 0.08, "cone", 0.8),
        ("wedge", "", 0.04, "wedge", None),
    ],
)
def test_a_minute_agrees_with_fluids_and_can_be_redone(kind, keys, bore, body, coefficient):
    site = site_with(kind, keys, f"{bore} m")
    record = one_record(site, range(60), 60, "calc", dp=20.0, p=2000.0, t=50.0)
    case = {
        "pipe": 0.1 * (1 + 30 * 11.16e-6),
        "bore": bore * (1 + 30 * 16.65e-6),
        "pressure": 2e6,
        "differential": 2e4,
        "density": pyaga8_density(2000.0, 323.15),
        "viscosity": 1e-5,
        "isentropic_exponent": 1.3,
    }
    totals = record.totals
    assert totals["mass_kg"] == pytest.approx(60 * by_fluids(body, case, coefficient), rel=10e-6)
    assert totals["gas_sm3"] == record.factors["imv"] * totals["integral_value"]
    assert record.error_terms["gas_sm3"]["dp"] == pytest.approx(0.005 * totals["gas_sm3"], rel=0.02)
    assert (record.quality, record.flags) == ("good", ())
    plan = RunPlan.from_document(site.run_document("gas", START))
    assert redo([(record, plan)])[0].totals == totals


def test_a_curve_that_is_entered_with_a_date_applies_from_then():
    change = """
        [[runs.gas.changes]]
        at = 2026-03-02T00:01:00
        by = "metering"
        reason = "calibrated"
        discharge_coefficient = [[5e6, 0.81], [1e5, 0.78]]
    """
    frame = frame_of(range(120), dp=20.0, p=2000.0, t=50.0)
    outputs = outputs_of(site_with("cone", change, "80 mm"), [frame], 120)
    before, after = records_in(outputs, "calc")
    on_curve = np.interp(after.factors["reynolds"], [1e5, 5e6], [0.78, 0.81])
    assert after.totals["gas_sm3"] / before.totals["gas_sm3"] == pytest.approx(on_curve / 0.82)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("discharge_coefficient = 98.5", "from 0.3 to 1.2"),
        ("discharge_coefficient = [[0.98, 1e5], [0.99, 1e6]]", "begins with its Reynolds number"),
        ("discharge_coefficient = [[1e5, 0.98]]", "2 to 100 points"),
        ("discharge_coefficient = [[1e5, 0.98], [1e5, 0.98]]", "jumps between"),
        ('standard = "aga3-2012"', "iso5167"),
        ('taps = "flange"', "unknown key 'taps'; choose from"),
    ],
)
def test_faulty_keys(keys, message):
    with pytest.raises(InputError, match=message):
        site_with("venturi", keys)


@pytest.mark.parametrize(
    ("kind", "keys", "warned"),
    [
        ("venturi", "", ["convergent"]),
        ("venturi", 'convergent = "machined"', []),
        ("cone", "", ["discharge_coefficient"] * 2),
        ("cone", "discharge_coefficient = 0.82", []),
        ("wedge", "discharge_coefficient = [[1e4, 0.7], [1e6, 0.72]]", ["viscosity"]),
    ],
)
def test_advice(kind, keys, warned):
    warnings = site_warnings(site_with(kind, f'low_flow_cutoff = "0.1 kPa"\n{keys}'))
    assert [line.split()[0].removeprefix("runs.gas.") for line in warnings] == warned
