"""The 95 % uncertainty of a record, against Monte Carlo and against figures by hand."""

import numpy as np
import pytest
from msgspec.structs import replace

from metering.uncertainty import UNMEASURED, combined, of_instruments
from processors.corrections.verification import calculation_faults, sum_faults
from processors.runs.plan import RunPlan
from tests.metered import ORIFICE, START, frame_of, one_record, outputs_of, records_in, site_of

LIQUID = """
[tags]
q = { unit = "m3/h", range = [0, 100], accuracy = { of_reading = "0.3 %", of_span = "0.1 %" } }
t = { unit = "degC", accuracy = { absolute = "1.8 degF" } }
cut = { unit = "%", accuracy = { absolute = 0.8 } }
[runs.oil]
kind = "liquid"
rate = "q"
temperature = "t"
water_cut = "cut"
oil_density = "850 kg/m3"
water_density = "1020 kg/m3"
"""
GAS = (
    ORIFICE.replace('"kPa" }', '"kPa", range = [0, 62], accuracy = { of_span = "0.1 %" } }')
    .replace('"kPa(a)" }', '"barg", accuracy = { of_reading = "0.25 %" } }')
    .replace('"degC" }', '"degC", accuracy = { absolute = 0.5 } }')
)


@pytest.mark.parametrize(
    ("text", "readings", "errors", "quantity", "largest"),
    [
        (GAS, {"dp": 8, "p": 60, "t": 10}, {"dp": 0.062, "p": 0.15, "t": 0.5}, "gas_sm3", "dp"),
        (GAS, {"dp": 55, "p": 60, "t": 80}, {"dp": 0.062, "p": 0.15, "t": 0.5}, "energy_mj", "p"),
        (LIQUID, {"q": 40, "t": 50, "cut": 30}, {"q": 0.22, "t": 1, "cut": 0.8}, "oil_sm3", "cut"),
        (LIQUID, {"q": 4, "t": 50, "cut": 60}, {"q": 0.112, "t": 1, "cut": 0.8}, "water_sm3", "q"),
    ],
)
def test_against_monte_carlo(text, readings, errors, quantity, largest):
    stated, contributor = combined(
        one_record(site_of(text), [0], 60, **readings).error_terms[quantity]
    )
    rng, trials = np.random.default_rng(7), 4000
    drawn = {tag: rng.normal(readings[tag], error / 1.96, trials) for tag, error in errors.items()}
    outputs = outputs_of(site_of(text), [frame_of(np.arange(trials) * 60, **drawn)], trials * 60)
    spread = np.std([record.totals[quantity] for record in records_in(outputs, "calc")])
    # The deviation of 4,000 trials is itself known to 1.1 %; allow three times that.
    assert stated == pytest.approx(1.96 * spread, rel=0.034)
    assert contributor == largest


def test_an_instruments_error_does_not_average_out_over_a_day():
    site = site_of(GAS + 'meter_uncertainty = "0.6 %"')
    day = one_record(site, range(0, 86_400, 60), 86_400, "day", dp=31, p=60, t=10)
    terms, volume = day.error_terms["gas_sm3"], day.totals["gas_sm3"]
    assert terms["meter"] / volume == pytest.approx(0.006)
    assert terms["dp"] / volume == pytest.approx(0.5 * 0.062 / 31, rel=0.01)


def test_a_record_verifies_with_its_unmeasured_time_or_without_but_not_with_a_wrong_term():
    site = site_of(GAS.replace('"degC",', '"degC", fallback = 10,'))
    outputs = outputs_of(site, [frame_of([0, 30], dp=31, p=60, t=[10, np.nan])], 60)
    [calc], [hour] = records_in(outputs, "calc"), records_in(outputs, "hour")
    plan = RunPlan(site, "gas", START)

    def faults(change):
        part, whole = (replace(r, error_terms=change(r.error_terms)) for r in (calc, hour))
        sums = sum_faults([whole], [part], site.header.calendar)
        return len([*calculation_faults([part], {plan.id: plan}), *sums])

    assert calc.error_terms["gas_sm3"][UNMEASURED] == pytest.approx(calc.totals["gas_sm3"] / 2)
    assert (faults(dict), faults(of_instruments)) == (0, 0)
    assert faults(lambda terms: terms | {"gas_sm3": terms["gas_sm3"] | {UNMEASURED: 1.0}}) == 2


def test_without_specifications_no_uncertainty_is_claimed():
    assert one_record(site_of(ORIFICE), [0], 60, dp=31, p=6000, t=10).error_terms == {}


@pytest.mark.parametrize(
    ("tag", "value", "error"),
    [
        # Gundersen (2015), 6.6.2 and 6.6.3: 5 in 300 bar is 1.67 %; 5 of 1000 gpm is 0.5 %.
        ('unit = "bara", accuracy = { of_reading = "1.67 %" }', 300, pytest.approx(5, abs=0.015)),
        ('unit = "gpm", range = [0, 1000], accuracy = { of_span = "0.5 %" }', 50, pytest.approx(5)),
    ],
)
def test_errors_of_reading_and_of_span(tag, value, error):
    settings = site_of(f"[tags]\nx = {{ {tag} }}").tags["x"].first
    assert settings.uncertainty(value * settings.unit.scale) / settings.unit.scale == error
