"""Analyses as laboratories give them. Each is compared with the same gas, split up by hand."""

import pytest

from metering.errors import InputError
from processors.allocation.amounts import analysis_of
from processors.meters import redo
from processors.runs.plan import RunPlan
from tests.metered import GAS, ORIFICE, START, one_record, site_of

TAGS = '[tags]\nheavy = { unit = "mol%", accuracy = { of_reading = "2 %" } }\nm = { unit = "kg/s" }'
CORIOLIS = f'[tags]\n[runs.gas]\nkind = "linear-gas"\nmass_rate = "m"\n{GAS}\n'


def minute(keys, run=ORIFICE):
    site = site_of(run.replace("[tags]", TAGS).replace(GAS, keys))
    values = {"dp": 20.0, "p": 3000.0, "t": 40.0, "heavy": 1.0, "m": 2.0}
    return site, one_record(site, range(60), 60, "calc", **{n: values[n] for n in site.tags})


@pytest.mark.parametrize("run", [ORIFICE, CORIOLIS], ids=["orifice", "coriolis"])
@pytest.mark.parametrize(
    ("reported", "split", "by_hand"),
    [
        ('"C6+" = 1', "", "C6 = 0.6, C7 = 0.3, C8 = 0.1"),
        ('"Hexanes plus" = "heavy", C7 = 0', "", "C6 = 0.6, C7 = 0.3, C8 = 0.1"),
        ('"C6+" = 1', '"C6+" = { hexane = 50, C7 = 50 }', "C6 = 0.5, C7 = 0.5"),
        ('C6 = 0.5, "C7+" = 0.5', '"C7+" = { C7 = 80, C9 = 20 }', "C6 = 0.5, C7 = 0.4, C9 = 0.1"),
        ('"C9+" = "heavy"', '"C9+" = { C9 = 70, C10 = 30 }', "C9 = 0.7, C10 = 0.3"),
        ("neopentane = 0.2, isopentane = 0.3, n-Butane = 0.5", "", "iC5 = 0.5, nC4 = 0.5"),
    ],
)
def test_an_analysis_gives_what_its_components_give(run, reported, split, by_hand):
    keys = f"composition = {{ Methane = 97, nitrogen = 2, {reported} }}\n"
    site, record = minute(keys + (split and f"split.{split}"), run)
    plain, expected = minute(f"composition = {{ C1 = 97, N2 = 2, {by_hand} }}", run)
    assert record.totals == pytest.approx(expected.totals, rel=1e-12)
    assert not record.flags
    shares = {name: x for name, x in analysis_of(record, site.runs["gas"].last).items() if x}
    assert shares == pytest.approx(plain.runs["gas"].last.composition)
    plan = RunPlan.from_document(site.run_document("gas", START))
    assert redo([(record, plan)])[0].totals == record.totals
    assert ("heavy" in record.error_terms.get("energy_mj", {})) == ("heavy" in reported)


@pytest.mark.parametrize(
    ("reported", "split", "message"),
    [
        ('"C7+" = 1', "", r'split."C7\+" = { C7 = 70, C8 = 30 }'),
        ('"C6+" = 0.5, C8 = 0.5', "", r"C6\+ already holds C8"),
        ('"C6+" = 0.5, "C9+" = "heavy"', "", r"C6\+ already holds C9\+"),
        ("butane = 1", "", "unknown key 'butane'"),
        ("CH4 = 1", "", "'C1' and 'CH4' are both C1"),
        ('"C7+" = 1', 'split."C7+" = { C6 = 50, C7 = 50 }', "any of C7, C8, C9, C10"),
        ('"C6+" = 1', 'split."C6+" = { C6 = 0.6, C7 = 0.4 }', "add up to 1, not to 100"),
        ('"C6+" = 1', "split = { C6 = 60, C7 = 40 }", "name the plus fraction first"),
    ],
)
def test_what_could_be_misread_is_refused(reported, split, message):
    with pytest.raises(InputError, match=message):
        minute(f"composition = {{ C1 = 99, {reported} }}\n{split}")


def test_a_well_takes_the_same_names():
    site = site_of('[wells.a]\ncomposition = { methane = 98, "C6+" = 2 }')
    expected = {"C1": 98, "C6": 1.2, "C7": 0.6, "C8": 0.2}
    assert site.wells["a"].last.components() == pytest.approx(expected)
