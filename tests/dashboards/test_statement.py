"""Expected figures are worked by hand in `lease.py`, or are those of `export owners`."""

import pytest
from openpyxl import load_workbook

from metering.allocation_results import FIGURES
from metering.errors import InputError
from tests.dashboards.lease import ENTRIES, SITE, Lease

MONTHS = {"2026-01": ("2026-01-01", "2026-02-01"), "2026-02": ("2026-02-01", "2026-03-01")}


def sheets(lease, folder, *arguments):
    lease("statement", *arguments, "-o", folder / "statement.xlsx")
    found = {}
    for sheet in load_workbook(folder / "statement.xlsx"):
        names, *rows = sheet.values
        found[sheet.title] = [dict(zip(names, row, strict=True)) for row in rows]
    return found


@pytest.mark.parametrize("month", MONTHS)
@pytest.mark.parametrize("units", ["metric", "field"])
@pytest.mark.parametrize("view", [(), ("--restated",)])
def test_it_ties_to_the_export(corrected, tmp_path, month, units, view):
    options, (start, end) = ("--units", units, *view), MONTHS[month]
    book = sheets(corrected, tmp_path, "Aspen", month, *options)
    rows = corrected.export("owners", "--period", "month", "--from", start, "--to", end, *options)
    rows = [row for row in rows if row["owner"] == "Aspen" and row["nested"] == "false"]
    assert [[row[name] for name in FIGURES] for row in book["wells"]] == [
        [float(row[name]) for name in FIGURES] for row in rows
    ]
    totals = {row["of"]: row for row in book["totals"] if row["product"] == "oil"}
    assert ("prior periods" in totals) == (month == "2026-02" and not view)
    for of, row in totals.items():
        for name in ("corrected", "sales", "transferred"):
            column = name if of == "this month" else f"prior_period_{name}"
            due = sum(float(one[column] or 0) for one in rows if one["product"] == "oil")
            assert row[name] == round(due, 3)


def test_a_nested_system_counts_once(corrected, tmp_path):
    # Cedar has 160 of a's theoretical volume and 115 of c's, at a factor of 0.95 and then 1.05.
    january = sheets(corrected, tmp_path, "cedar", "2026-01")
    assert [row["corrected"] for row in january["totals"]] == [261.25]
    assert [(row["source"], row["corrected"]) for row in january["systems"]] == [
        ("satellite", 109.25)
    ]
    assert sheets(corrected, tmp_path, "Cedar", "2026-02")["totals"][1]["corrected"] == 27.5


def test_the_page_says_how_far_it_holds_and_names_no_other_owner(corrected):
    page = corrected("statement", "<Birch>", "2026-01")
    assert "&lt;Birch&gt;" in page
    assert not [word for word in ("Aspen", "Cedar", "<Birch>", "://", "src=") if word in page]
    for said in ("As closed.", "198.750", "Corrections since closing", "22.500", "4 days away"):
        assert said in page
    assert "2 times the oil" not in page  # of a well that is not theirs
    assert "1 open exception" in page
    with corrected.ledger() as ledger:
        assert str(ledger.head()) in page
    assert "221.250" in corrected("statement", "<Birch>", "2026-01", "--restated")
    assert "Provisional." in corrected("statement", "<Birch>", "2026-02")


def test_a_reopened_month_takes_its_adjustments_back(lease):
    lease.correct_after_closing()("reopen", "--by", "accounts", "--reason", "ticket 1")
    assert "Open." in lease("statement", "Cedar", "2026-01")
    assert "Prior-period" not in lease("statement", "Cedar", "2026-02")


def test_sites_are_added_only_at_the_same_base_conditions(lease, tmp_path):
    for name, temperature in (("fox", "15 degC"), ("owl", "20 degC")):
        other = Lease(tmp_path / name)
        other.site.write_text(SITE.replace("elk", name).replace("15 degC", temperature))
        other.sheet.write_text(ENTRIES)
        other.data = lease.data
        other.run()
    totals = sheets(lease, tmp_path, "Cedar", "2026-01")["totals"]
    assert [row["corrected"] for row in totals] == [522.5, 261.25]
    assert "fox" not in lease("statement", "Cedar", "2026-01", "--site", "elk")
    with pytest.raises(InputError, match="say which site; 'a' is at elk, fox, owl"):
        lease("explain", "a", "2026-01")


def test_bad_input(corrected, tmp_path):
    with pytest.raises(InputError, match=r"'Ceder' has no share in 2026-01; .*Cedar"):
        corrected("statement", "Ceder", "2026-01")
    with pytest.raises(InputError, match=r"not \.pdf"):
        corrected("statement", "Cedar", "2026-01", "-o", tmp_path / "statement.pdf")
