"""The limits are those of API MPMS 20.1, 1.8, and API MPMS 12.2.4, 9; the figures sit on them."""

from decimal import Decimal

import pytest

from metering.standards import api12_2_4, proving
from metering.standards.api12_2_4 import CUSTOMARY, Run


def failed(rules):
    return [rule.name for rule in rules if not rule.passed]


@pytest.mark.parametrize(
    ("factor", "passed"),
    [
        (1.02, [True, True]),
        (0.98, [True, True]),
        (1.0201, [False, True]),
        (0.9799, [False, True]),
        (1.0699, [False, True]),
        (1.07, [False, False]),
        (0.93, [False, False]),
    ],
)
def test_two_and_seven_percent_rules(factor, passed):
    assert [rule.passed for rule in proving.adjustment_rules(factor=factor, previous=1.0)] == passed


def test_repeatability_limits():
    assert failed(proving.on_site_series(factors=[1.0, 1.005]).rules) == []
    assert failed(proving.on_site_series(factors=[1.0, 1.00501]).rules) == ["repeatability"]
    assert failed(proving.on_site_series(factors=[1.0]).rules) == ["runs"]
    for master, limit in [(False, 1.0025), (True, 1.0005)]:
        for last, expected in [(limit, []), (limit + 1e-5, ["repeatability"])]:
            series = proving.five_of_six(factors=[1, 1, 1, 1, 1.1, last], master_meter=master)
            assert failed(series.rules) == expected


def test_the_five_runs_come_from_the_last_six():
    assert failed(proving.five_of_six(factors=[1, 1, 1, 1.1, 1.1, 1, 1]).rules) == ["repeatability"]
    assert failed(proving.five_of_six(factors=[1, 1, 1, 1]).rules) == ["runs"]


def test_mean_average_rules():
    published = [37400, 37320, 37304, 37054]  # the example of 1.8.1
    assert failed(proving.mean_average(factors=published, original=37000).rules) == []
    assert failed(proving.mean_average(factors=[37400, 37300, 37000], original=36800).rules) == [
        "flow rates",
        "deviation from the mean average",
        "drift from the original factor",
    ]


def test_water_in_a_bled_down_tank_does_not_shrink():
    # By hand: 10 m3 in the tank is 2 of water and 8 of oil that was 10, so 12 passed the meter.
    found = proving.factor_without_shrinkage(combined_factor=10 / 12, shrinkage=0.8, water_cut=0.2)
    assert found == pytest.approx(1.0)


def judge(volumes, rates, **options):
    def decimals(value):
        return tuple(
            Decimal(str(part)) for part in (value if isinstance(value, tuple) else [value])
        )

    runs = [Run(*map(decimals, run)) for run in zip(volumes, rates, strict=True)]
    return api12_2_4.judge_displacement(system=CUSTOMARY, runs=runs, **options)


STEADY, TRIPS = [1e4] * 3, [(40, 40), (20, 20), (40, 40)]


@pytest.mark.parametrize(
    ("volumes", "rates", "expected"),
    [
        ([1e4, 10002, 1e4], [40, 30, 37.5], []),
        ([1e4, 10002.001, 1e4], [40, 20, 40], ["repeatability"]),
        ([1e4, 1e4], [40, 20], ["consecutive runs"]),
        (STEADY, [40, 30.1, 60], ["flow rate change between runs"]),
        ([1e4, 1e4, 1e4, 10009], [40, 20, 40, 20], ["repeatability"]),
        ([(1e4, 1e4), (10003, 1e4), (1e4, 1e4)], TRIPS, ["repeatability of out passes"]),
        ([(1e4, 1e4), (1e4, 10003), (1e4, 1e4)], TRIPS, ["repeatability of back passes"]),
        ([(1e4, 1e4)] * 3, [(40, 40), (20, 22), (40, 40)], ["same flow rate out and back"]),
    ],
)
def test_displacement_rules(volumes, rates, expected):
    assert failed(judge(volumes, rates).rules) == expected


def test_a_waiver_still_needs_a_range_of_flow_rates():
    assert failed(judge(STEADY, [40, 40, 50], flow_change_waived=True).rules) == []
    assert failed(judge(STEADY, [40, 40, 49], flow_change_waived=True).rules) == [
        "flow rate range (change waived)"
    ]


def test_a_bad_first_run_is_left_out():
    verdict = judge([10050, 1e4, 10001, 10001, 1e4], [40, 20, 40, 20, 40])
    assert (verdict.runs_used, verdict.average, failed(verdict.rules)) == (4, 10000.5, [])


@pytest.mark.parametrize(
    ("volumes", "checks", "expected"),
    [
        ([10000, 10002], [10009, 9999], []),
        ([10000, 10003], [10000], ["repeatability"]),
        ([10000], [10000], ["consecutive runs"]),
        ([10000, 10000], [], ["check run after adjusting the scales"]),
        ([10000, 10000], ["9998.9"], ["check run after adjusting the scales"]),
    ],
)
def test_open_tank_rules(volumes, checks, expected):
    verdict = api12_2_4.judge_tank(
        system=CUSTOMARY,
        volumes=[*map(Decimal, volumes)],
        checks=[*map(Decimal, checks)],
        target=Decimal(10000),
    )
    assert failed(verdict.rules) == expected
