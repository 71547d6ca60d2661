"""Expected figures are worked by hand from the site's steady flows."""

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from tests.pipeline.accounts.pad import SIGNED

OUTAGE = ("--from", "2026-01-31T06:00", "--to", "2026-01-31T10:00")


def out(hour, value):
    return "" if 30 <= hour < 34 else value


def estimate(pad, run, *options):
    return pad("estimate", run, *options, *SIGNED, "--yes")


def test_a_check_meter_with_other_periods_stands_in(any_pad):
    pad = any_pad.log(0, 50, dp=out, check=lambda hour, _: 6000 * (1 + (hour >= 30 + 1 / 3))).run()
    assert pad.figures("gas", "hour", "gas_sm3")[30] is None
    estimate(pad, "gas", *OUTAGE, "--check", "check")
    assert pad.figures("gas", "calc", "gas_sm3")[60:63] == approx([2000 + 2000, 6000, 6000])
    day = pad.export("records", "--run", "gas", "--period", "day")[1]
    assert (day["quality"], day["missing_s"], day["estimated_s"]) == ("estimated", "0", "14400")
    assert "estimate_check_meter" in day["flags"]
    assert "8 estimates" in pad("verify")


def test_an_average_fills_the_outage_and_is_allocated(pad):
    pad.log(0, 60, b=lambda hour, _: out(hour, 1 if hour < 18 else 3 if hour < 34 else 8)).run()
    estimate(pad, "b", *OUTAGE, "--days", "1")
    assert pad.figures("b", "hour")[29:35] == approx([3, 2, 2, 2, 2, 8])
    estimate(pad, "b", *OUTAGE, "--days", "1", "--days-after", "1")
    assert pad.figures("b", "hour")[30] == approx(5)
    [line] = [
        row
        for row in pad.export("allocation", "--from", "2026-01-31", "--to", "2026-02-01")
        if row["source"] == "b"
    ]
    assert (float(line["theoretical"]), line["estimated"]) == (6 * 3 + 4 * 5 + 14 * 8, "b")
    assert "sound" in pad("verify")


def test_a_known_error_goes_back_half_way_to_the_last_test_and_does_not_compound(pad):
    pad.log(0, 50).run()
    for error in ("5%", "25 %"):
        estimate(pad, "a", "--last-test", "2026-01-30", "--to", "2026-02-01", "--error", error)
    assert pad.figures("a", "day")[:2] == approx([24, 24 / 1.25])
    assert pad.figures("a", "day", "pulses")[:2] == approx([14400, 14400])

    assert "48 estimated records of a stay" in pad.recalc()
    assert pad.figures("a", "day")[1] == approx(19.2)
    pad.recalc("2026-01-30", "2026-03-01", "--replace-estimates")
    assert pad.figures("a", "day")[1] == approx(24)
    assert "sound" in pad("verify")


def test_a_known_error_makes_each_record_as_uncertain_as_its_hour(pad):
    """The whole estimated volume is one contributor, and the meter's 0.5 % another."""
    pad.log(0, 2).run()
    estimate(pad, "gas", "--from", "2026-01-30", "--to", "2026-01-30T01:00", "--error", "2%")
    for period in ("calc", "hour"):
        first = pad.export("records", "--run", "gas", "--period", period)[0]
        share = float(first["gas_sm3_uncertainty"]) / float(first["gas_sm3"])
        assert share == approx((1 + (0.005 * 1.02) ** 2) ** 0.5)


def test_an_estimate_without_a_basis_is_refused(pad):
    pad.log(0, 40, dp=out, check=lambda hour, value: "" if hour == 33 else value).run()
    head = pad.head()
    for run, options, message in [
        ("gas", ("--check", "check"), "no good record at 2026-01-31T09:00"),
        ("gas", ("--check", "b"), "'b' has no gas_sm3"),
        ("gas", ("--check", "gas"), "another run"),
        ("gas", ("--days", "0"), "no good hour"),
        ("gas", ("--error", "0.02"), "write it like 1.5%"),
        ("gas", ("--error", "nan%"), "write it like 1.5%"),
        ("gas", ("--error", "2%", "--days", "3"), "one method"),
        ("gaz", ("--days", "3"), "did you mean 'gas'"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(pad, run, *OUTAGE, *options)
    assert pad.head() == head
