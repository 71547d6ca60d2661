"""Expected figures are worked by hand in `lease.py` and `pad.py`."""

import re
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from metering.allocation_messages import Allocation
from metering.errors import InputError
from tests.dashboards.lease import ENTRIES, SITE, Lease
from tests.pipeline.accounts.pad import Pad

NUMBER = r"-?[0-9][0-9,]*(?:\.[0-9]+)?"


def flat(text):
    return re.sub(" +", " ", text)


def redo_with_a_calculator(text, tolerance):
    """Every sum that the text prints. Returns how many there are."""
    text = re.sub(
        r" (h|(Sm3|bbl|Mcf|MJ|MMBtu)/(d|Sm3|Mcf)|opening stock|corrected|received|recovered)\b",
        "",
        text,
    )
    terms = rf"\(?{NUMBER}\)?(?: [-+x/] \(?{NUMBER}\)?)+"
    sums = re.findall(rf"({terms}) = ({NUMBER})", text)
    sums += [pair[::-1] for pair in re.findall(rf"({NUMBER}) += ({terms})", text)]
    for expression, outcome in sums:
        worked = eval(expression.replace(",", "").replace("x", "*"))
        assert worked == pytest.approx(float(outcome.replace(",", "")), abs=tolerance), expression
    return len(sums)


@pytest.mark.parametrize("name", ["a", "b", "c", "oil", "gas"])
@pytest.mark.parametrize("month", ["2026-01", "2026-02"])
def test_every_step_can_be_redone_with_a_calculator(corrected, name, month):
    # Largest-remainder shares are within a thousandth, and a stock takes what two of them leave.
    assert redo_with_a_calculator(corrected("explain", name, month), 0.002) >= 2
    in_barrels = corrected("explain", name, month, "--units", "field")
    assert redo_with_a_calculator(in_barrels, 0.002 * 6.29) >= 2
    assert "NOTE" not in in_barrels


def test_from_the_tests_to_the_owners(lease):
    text = flat(lease("explain", "a", "2026-01"))
    for step in (
        "2026-01-01 to 2026-01-15 150.000 = 10 Sm3/d x 360 h / 24; test of 2025-12-20",
        "2026-01-16 to 2026-01-31 320.000 = 20 Sm3/d x 384 h / 24; test of 2026-01-16",
        "900.000 on 2 tickets",
        "100.000 on 1 receipt from North lease",
        "100.000 + (260.000 - 100.000 + 80.000) x 96 / 192 - 40.000 = 180.000",
        "a: 470.000 x 950.000 / 1,000.000 = 446.500",
        "Cedar 34.042553 % 160.000",  # half of 320, in 470
        "From 2026-01-16: a dated change of oil, by land: Cedar bought in",
        "1,000 Sm3/d x 744 h / 24 x 40 MJ/Sm3",
        "odd_test a",
        "The month is not closed",
    ):
        assert step in text


def test_a_closed_month_has_both_figures_and_the_entry_that_changed(corrected):
    text = flat(corrected("explain", "b", "2026-01"))
    assert "b as closed 300.000 15.000 265.000 20.000" in text
    assert "as restated 300.000 15.000 295.000 20.000" in text
    assert re.search(r"960.000 Sm3; by clerk, .* after closing\n it replaced .*860.000", text)
    assert "hours entered by pumper" in text


def test_a_well_in_a_nested_system_is_followed_to_the_sales(corrected):
    text = flat(corrected("explain", "c", "2026-01"))
    assert text.index("c: 230.000 x 241.500 / 230.000") < text.index("satellite: 230.000 x 1,050")


def test_two_tanks_at_a_site_that_feeds_another(tmp_path):
    """Tank t has no gauging after the month, so its stock is projected."""
    plant, field = Lease(tmp_path / "plant"), Lease(tmp_path / "field")
    plant.edit('"satellite"]', '"satellite", "fox/oil"]')
    field.data = plant.data
    system = 'product = "oil"\nsources = ["a", "b"]\ntickets = true\ntanks = ["t", "u"]\n'
    wells = SITE.partition("[allocations")[0].replace("elk", "fox")
    field.site.write_text(f'{wells}[tanks.u]\n[allocations.oil]\n{system}part_of = "elk/oil"\n')
    rows = [row for row in ENTRIES.splitlines() if not re.search(",c,|ticket,gas|02-05", row)]
    rows += [f"stock,u,2026-{at} 00:00,,,,{n} m3,,,,,x" for at, n in (("01-01", 9), ("02-02", 35))]
    field.sheet.write_text("\n".join(rows))
    field.run()
    text = plant.run()("explain", "a", "2026-01", "--site", "fox")
    assert len(re.findall(r"\) x .* = ", text)) == 3
    assert redo_with_a_calculator(text, 0.002) > 10
    assert "System oil at elk" in text
    assert "old_gauging  elk/t" in text


def test_it_is_forgiving_and_names_what_it_knows(corrected):
    assert corrected("explain", "2026-01-31", "old-b") == corrected("explain", "b", "2026-1")
    for arguments, message in (
        (("oli", "2026-01"), "'oli' is in no system in 2026-01; .*oil"),
        (("a", "2026-13"), "not a month"),
        (("a", "0001-01"), "nothing is allocated|not a month"),
        (("a", "9999-12"), "nothing is allocated|not a month"),
    ):
        with pytest.raises(InputError, match=message):
            corrected("explain", *arguments)


def test_a_thousand_tickets_take_a_few_lines(tmp_path):
    lease = Lease(tmp_path / "lease")
    rows = (f"ticket,oil,2026-01-{n % 25 + 1:02},,N{n},,{n} L,,,,,truck\n" for n in range(1, 1001))
    lease.sheet.write_text(ENTRIES + "".join(rows))
    text = lease.run()("explain", "a", "2026-01")
    assert "1,400.500 on 1,002 tickets" in text
    assert "1,000 rows by truck" in text
    assert text.count("\n") < 200


@pytest.mark.parametrize(("rules", "said"), [(1, "earlier release"), (2, "welltally verify")])
def test_a_result_that_the_facts_do_not_give_is_not_passed_off(lease, rules, said):
    with lease.ledger() as ledger:
        result = ledger.latest(Allocation, subject="satellite", period="month")[0]
        lines = (replace(result.lines[0], corrected=200.0, sales=200.0),)
        ledger.write([replace(result, revision=result.revision + 1, lines=lines, rules=rules)])
    text = flat(lease("explain", "c", "2026-01"))
    assert said in text
    assert "c in the ledger 230.000 200.000 200.000\n worked out today 230.000 218.500" in text


def test_meters_and_a_level_tag(tmp_path, database):
    pad = Pad(tmp_path / "pad", database).log(0, 50).run()
    text = flat(pad("explain", "b", "2026-01"))
    assert "2026-01-30 to 2026-01-31 144.000 metered" in text
    assert "144.000 by sales" in text
    assert "by the level tag" in text
    assert "provisional" in pad("explain", "b", "2026-02")
    assert "System oil" in pad("explain", "sales", "2026-01")


def test_a_ledger_of_format_1(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/format-1.zip", tmp_path)
    pad = Pad(tmp_path)
    for row in pad.export("allocation", "--period", "month"):
        text = pad("explain", row["system"], row["start"][:7])
        assert f"{float(row['corrected']):,.3f}" in text
        assert "welltally verify" not in text
        assert redo_with_a_calculator(text, 0.002)
