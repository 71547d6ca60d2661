"""Bidirectional meters. Expected values are worked by hand, or come from a one-way run."""

from pathlib import Path

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from metering.messages import Live
from metering.site.site_file import parse_site_file
from tests.metered import HEADER, ORIFICE, records_in, site_of
from tests.processors.test_stacks import alarms, assert_can_be_redone, steps

BACK = '\n[runs.back]\nreverse_of = "gas"\n'
RATE = """
[tags]
q = { unit = "m3/s", range = [-10, 10] }
[runs.gas]
kind = "linear-gas"
rate = "q"
low_flow_cutoff = "0.1 m3/s"
pressure = "202.65 kPa(a)"
temperature = "15 degC"
compressibility = "ideal"
relative_density = 0.6
"""
COUNTED = """
[tags]
ahead = { unit = "Sm3", counts = "running" }
astern = { unit = "Sm3", counts = "running" }
[runs.gas]
kind = "reported"
product = "gas"
total = "ahead"
"""


def test_each_direction_of_one_minute_has_its_own_averages_and_tap():
    conditions = {"p": [4000, 3000, 3500], "t": [20, 10, 15]}
    outputs = steps(ORIFICE + BACK, 20, dp=[16, -9, 0], **conditions)
    other_way = ORIFICE.replace("upstream", "downstream")
    for run, site, dp in (("gas", ORIFICE, [16, 0, 0]), ("back", other_way, [0, 9, 0])):
        [record] = records_in(outputs, "calc", run)
        [alone] = records_in(steps(site, 20, dp=dp, **conditions), "calc")
        assert (record.totals, record.averages) == (alone.totals, alone.averages)
        assert (record.quality, record.flags, record.flow_time_s) == ("good", (), 20)
    assert_can_be_redone(outputs)


def test_the_reverse_run_has_its_own_factor_and_follows_the_meters_changes():
    change = """[[runs.gas.changes]]
    at = 2026-03-02T00:01:00Z
    by = "operations"
    reason = "a new regulator"
    pressure = "405.3 kPa(a)"
    """
    outputs = steps(RATE + change + BACK + "meter_factor = 1.01", 20, q=[3, -2, -0.05, -1, -1, -1])
    volumes = {
        run: [record.totals["gas_sm3"] for record in records_in(outputs, "calc", run)]
        for run in ("gas", "back")
    }
    assert volumes == {"gas": approx([120, 0]), "back": approx([80 * 1.01, 240 * 1.01])}
    [live] = [out for out in outputs if isinstance(out, Live)]
    assert [live.rates[run]["gas_sm3"] for run in volumes] == approx([0, 4.04])


@pytest.mark.parametrize(("rate", "run", "other"), [(10, "gas", "back"), (-10, "back", "gas")])
def test_either_end_of_the_range_flags_its_own_direction(rate, run, other):
    outputs = steps(RATE + BACK, 30, q=[rate, -rate / 2])
    assert records_in(outputs, "calc", run)[0].flags == ("over_range",)
    assert records_in(outputs, "calc", other)[0].flags == ()
    assert alarms(outputs) == {("over_range", "q", "warning")}


def test_a_reported_rate_is_split_and_a_total_needs_a_second_total():
    rate = COUNTED.replace('total = "ahead"', 'rate = "q"').replace(
        "[tags]", '[tags]\nq = { unit = "Sm3/s" }'
    )
    split = records_in(steps(rate + BACK, 30, q=[2, -1]), "calc")
    counted = steps(COUNTED + BACK + 'total = "astern"', 30, ahead=[0, 6, 6], astern=[5, 5, 8])
    assert [record.totals["gas_sm3"] for record in split] == approx([60, 30])
    assert [r.totals["gas_sm3"] for r in records_in(counted, "hour")] == approx([6, 3])


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (COUNTED + BACK, "a counter does not show the direction"),
        (RATE.replace("-10", "0") + BACK, r"write it like \[-10, 10\]"),
        (RATE + BACK.replace('"gas"', '"gaz"'), "runs.back.reverse_of: there is no forward run"),
        (RATE + BACK + BACK.replace("back", "again"), "has a reverse run already"),
        (RATE + BACK + 'kind = "orifice"', "remove `kind`"),
    ],
)
def test_a_wrong_reverse_run_is_refused(site, words):
    with pytest.raises(InputError, match=words):
        site_of(site)


def test_a_site_file_cannot_drop_a_direction():
    header = "".join(f'{key} = "{value}"\n' for key, value in HEADER.items())
    text = f'[site]\n{header}[sources.log]\nkind = "file"\npath = "a.csv"\n{RATE}takes = "positive"'
    with pytest.raises(InputError, match="add a run with `reverse_of`"):
        parse_site_file(text.encode(), Path("site.toml"))
