"""Exceptions, accepting them, closing and reopening. Expected sizes are worked out by hand."""

import os
import pty
import shlex
import subprocess
import sys

import pytest
from pytest import approx  # noqa: PT013

from connectors.ledger.chain import BrokenLedgerError
from metering.errors import InputError
from metering.ledger_messages import Closure
from tests.pipeline.accounts.pad import SIGNED
from tests.pipeline.books import battery
from tests.pipeline.books.battery import GAUGINGS, TESTS, TICKETS, Battery, stock, ticket, well_test

JANUARY = "--to", "2026-02-01"


def test_a_clean_month_of_25_tested_wells_has_no_exception(tmp_path):
    names = [f"w{n}" for n in range(25)]
    system = battery.PAPER[battery.PAPER.index("[tanks") : battery.PAPER.index("owners")]
    text = "".join(f"[wells.{name}]\n" for name in names) + system.replace('["a", "b"]', str(names))
    tests = [
        well_test(w, time, rate)
        for w in names
        for time, rate in (("2025-12-12", 0.9), ("2026-01-14", 0.8))
    ]
    shut_in = {
        "kind": "hours",
        "name": "w3",
        "time": "2026-01-05",
        "through": "2026-01-12",
        "hours": 0,
    }
    site = Battery(tmp_path / "elk", text).sheet("all", *tests, *TICKETS, *GAUGINGS, shut_in).run()
    assert site.doubts() == []
    assert "No exception is open" in site.close("2026-01", "--strict")
    assert {row["quality"] for row in site.export("allocation", "--period", "month", *JANUARY)} == {
        "good"
    }


@pytest.mark.parametrize(
    ("sheet", "rows", "expected"),
    [
        ("tests", TESTS[:1], [("balance_factor", "oil", 310), ("missing_volume", "b", 310)]),
        ("tests", [*TESTS, well_test("a", "2026-01-29", 20)], [("odd_test", "a", 30)]),
        ("tests", [TESTS[0], well_test("b", "2025-03-01", 10)], [("old_test", "b", 310)]),
        ("tickets", TICKETS[1:], [("balance_factor", "oil", 200)]),
        (
            "more",
            [ticket("2026-01-15 09:00", "T-8", 9), ticket("2026-01-18 09:00", "008", 9)],
            [("duplicate_ticket", "oil", 9)],
        ),
        (
            "more",
            [ticket("2026-01-15 09:00", 8, 9), ticket("2026-01-15 09:10", 80, 9)],
            [("duplicate_ticket", "oil", 9)],
        ),
        ("more", [ticket("2026-01-15 09:00", "A8", 9), ticket("2026-01-18 09:00", "B8", 9)], []),
        ("stock", [GAUGINGS[0], stock("2026-01-21 00:00", 50)], [("old_gauging", "t", 20)]),
        ("stock", [GAUGINGS[0], stock("2026-01-30 00:00", 230)], []),
        (
            "stock",
            [stock("2026-01-30 00:00", 230)],
            [("balance_factor", "oil", 160), *[("old_gauging", "t", 230)] * 2],
        ),
        (
            "more",
            [ticket("2026-01-15 14:30", 425, 9), ticket("2026-01-15", 452, 9)],
            [("duplicate_ticket", "oil", 9)],
        ),
        ("tests", [*TESTS, well_test("a", "2025-10-01", 1)], [("odd_test", "a", 279)]),
        ("stock", [], [("balance_factor", "oil", 160), ("old_gauging", "t", None)]),
    ],
)
def test_each_doubt_in_the_paperwork_is_one_row(paper, sheet, rows, expected):
    found = paper.sheet(sheet, *rows).run().doubts(*JANUARY)
    assert sorted(found) == expected


def test_a_meters_gaps_are_one_row_for_each_stretch_and_the_largest_is_first(tmp_path):
    gas = battery.gas(
        tmp_path / "elk",
        m=[1000, "", "", 1000, 1000, 1000, 1000],
        f=[100, 100, "", 100, 100, 100, 100],
    ).run()
    rows = [row for row in gas.export("exceptions") if row["kind"] == "missing_volume"]
    assert [(r["subject"], r["start"][:10], r["end"][:10], r["volume"]) for r in rows] == [
        ("m", "2026-01-29", "2026-01-31", "2000"),
        ("f", "2026-01-30", "2026-01-31", "100"),
    ]
    for row in rows:  # the advice works as it stands
        gas(*shlex.split(row["remedy"])[1:], *SIGNED, "--yes")
    assert gas.doubts() == [("estimated_volume", "m", 2000), ("estimated_volume", "f", 100)]
    assert gas.doubts("--units", "field")[0][2] == approx(70.629)


def test_a_gas_ticket_without_its_energy(gas):
    gas.edit('sales = ["s"]', "tickets = true")
    sale = {"kind": "ticket", "name": "gas", "time": "2026-01-31T12:00", "number": "1"}
    gas.run().book(**sale, volume="7600 Sm3")
    assert ("missing_volume", "ticket 1", 7600) in gas.doubts()
    gas.book(**sale, volume="7600 Sm3", energy="304 GJ")
    assert gas.doubts() == []


def test_a_ticket_from_before_the_first_sample_is_not_lost_in_silence(gas):
    gas.add("tickets = true").run().book("ticket", "gas", "2026-01-05", number="1", volume="70 Sm3")
    assert gas.doubts() == [("not_allocated", "gas", 70)]


def test_nor_is_one_that_was_dated_far_ahead(gas):
    gas.add("tickets = true").run().book("ticket", "gas", "2026-12-02", number="1", volume="70 Sm3")
    gas.book("ticket", "gas", "2026-02-12", number="2", volume="30 Sm3")
    assert gas.doubts() == [("not_allocated", "gas", 70)]


def test_a_resent_file_waits_until_recalc_takes_it(gas):
    gas.run().meter(m=[1000, 1100, *[1000] * 5], s=[1900] * 7, f=[100] * 7).run()
    [row] = gas.export("exceptions")
    gas.recalc()
    assert gas.doubts() == [("recalc_waiting", "log", None)]
    gas(
        *[gas.site if word == "SITE" else word for word in shlex.split(row["remedy"])[1:]],
        *SIGNED,
        "-y",
    )
    assert (gas.doubts(), gas.month("theoretical", product="gas")["m"]) == ([], 4100)


def test_tickets_that_outlive_their_sheet_are_listed(paper):
    paper.run().sheet(
        "tickets", ticket("2026-02-03 12:00", 4, 60), ticket("2026-02-04 12:00", 5, 70)
    )
    assert paper.run().month("sales", by="system") == {"oil": 600}
    assert paper.doubts() == [("entries_kept", "tickets.csv", 600)]
    remedy = shlex.split(paper.export("exceptions")[0]["remedy"])[3:]
    paper("book", paper.site, *remedy, "--by", "clerk")
    assert ("entries_kept", "tickets.csv", 400) in paper.doubts()
    assert "entries_kept" not in paper.sheet("old", *TICKETS[1:]).run()("export", "exceptions")


def test_a_sheet_whose_numbers_start_again_takes_nothing_from_the_month_before(paper):
    paper.run().close()
    paper.sheet("tickets", *(ticket(f"2026-02-{n}0 12:00", n, 200) for n in (1, 2))).run()
    sold = [paper.month("sales", month=month, by="system") for month in ("2026-01", "2026-02")]
    assert (sold, paper.export("adjustments")) == ([{"oil": 600}, {"oil": 400}], [])
    assert paper.doubts() == [("entries_kept", "tickets.csv", 600)]
    paper.sheet("tickets", *TICKETS).run()  # January's sheet is put back
    assert [
        paper.month("sales", month=month, by="system") for month in ("2026-01", "2026-02")
    ] == sold
    paper("verify")


def test_next_months_test_of_the_same_rate_does_not_withdraw_the_last(paper):
    paper.sheet("tests", TESTS[1]).sheet("a", TESTS[0]).run()
    paper.sheet("a", well_test("a", "2026-02-01", 10)).run()
    assert (paper.month("sales"), paper.doubts()) == ({"a": 300, "b": 300}, [])


def test_a_shut_in_that_is_kept_beside_its_correction_is_listed(paper):
    def down(first):
        return {
            "kind": "hours",
            "name": "a",
            "time": f"2026-01-{first}",
            "through": f"2026-01-{first + 1}",
            "hours": 0,
        }

    paper.sheet("down", down(11)).run().sheet("down", down(21)).run()
    assert paper.doubts() == [("entries_kept", "down.csv", None)]


def test_an_acceptance_does_not_cover_the_opposite_fault(paper):
    paper.run().book(**ticket("2026-01-20T12:00", 2, 350))
    paper("accept", paper.export("exceptions")[0]["id"], *SIGNED)
    paper.book(**ticket("2026-01-20T12:00", 2, 50))
    assert paper.doubts() == [("balance_factor", "oil", 150)]


def test_a_sheet_that_is_moved_away_is_no_exception(paper):
    (paper.run().folder / "entries/tickets.csv").unlink()
    assert paper.run().month("sales", by="system") == {"oil": 600}
    assert paper.doubts() == []


def test_strict_closing_waits_for_an_acceptance_which_lapses_if_the_doubt_grows(paper):
    paper.sheet("tickets", *TICKETS[1:]).run()
    with pytest.raises(InputError, match="not closed: exceptions are open"):
        paper.close("2026-01", "--strict")
    [row] = paper.export("exceptions")
    with pytest.raises(InputError, match="no exception '2026-01-0'"):
        paper("accept", row["id"], "2026-01-0", *SIGNED)
    paper("accept", row["id"], *SIGNED)
    [row] = paper.export("exceptions")
    assert (row["status"], row["by"], row["reason"]) == ("accepted", "measurement", "proving")
    assert "is closed" in paper.close("2026-01", "--strict")
    paper.book(**ticket("2026-01-20T12:00", 2, 100))
    assert paper.doubts() == [("balance_factor", "oil", 300)]


def test_a_script_still_closes_and_what_was_left_open_is_recorded(paper):
    shown = paper.sheet("tickets", *TICKETS[1:]).run().close()
    assert "the balance factor is 0.6774" in shown
    assert "is closed" in shown
    with paper.ledger() as ledger:
        [closure] = ledger.latest(Closure)
    assert [(one.kind, one.volume) for one in closure.exceptions] == [("balance_factor", 200)]


@pytest.mark.parametrize(("answer", "status"), [(b"n\n", 1), (b"y\n", 0)])
def test_a_terminal_is_asked(paper, answer, status):
    paper.sheet("tickets", *TICKETS[1:]).run()
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    close = [
        sys.executable,
        "-m",
        "pipeline",
        "close",
        "2026-01",
        "--by",
        "x",
        "--data",
        paper.data,
    ]
    done = subprocess.run(
        close, stdin=terminal, capture_output=True, text=True, timeout=60, check=False
    )
    os.close(keyboard)
    os.close(terminal)
    assert (done.returncode, done.stdout.count("balance_factor")) == (status, 1)
    assert ("closed already" in paper.close()) == (status == 0)


def test_a_month_that_fails_verification_is_closed_only_once_that_is_accepted(paper):
    paper.run()
    with paper.ledger() as ledger, ledger.database.transaction(write=True) as connection:
        connection.exec_driver_sql(
            "UPDATE standing_entries SET body = replace(body, '200.0', '20.0')"
        )
    with pytest.raises(BrokenLedgerError, match="standing entries differ"):
        paper("verify")
    assert paper.doubts()[0] == ("verify_failed", "ledger", None)
    with pytest.raises(InputError, match="not closed: it fails verification"):
        paper.close()
    paper("accept", paper.export("exceptions")[0]["id"], *SIGNED)
    assert "is closed" in paper.close()


def test_a_verification_that_passes_again_clears_its_exception(paper):
    paper.run()
    for old, new in (("200.0", "20.0"), ("20.0", "200.0")):
        with paper.ledger() as ledger, ledger.database.transaction(write=True) as connection:
            connection.exec_driver_sql(
                f"UPDATE standing_entries SET body = replace(body, '{old}', '{new}')"
            )
        if new == "20.0":
            with pytest.raises(InputError, match="it fails verification"):
                paper.close()
    paper("verify")
    assert paper.doubts() == []


@pytest.mark.parametrize("units", ["metric", "field"])
def test_reopening_takes_the_adjustments_back_and_cursors_stay_right(tmp_path, database, units):
    paper, cursors, sales, adjusted = battery.paper(tmp_path / "elk", database).run(), {}, {}, []
    per_m3 = 1 if units == "metric" else 1 / 0.158987294928

    def imported():
        for kind in ("allocation", "adjustments"):
            options = "--period", "month", "--units", units, "--since", cursors.get(kind, "0")
            for row in paper.export(kind, *options):
                cursors[kind] = row["cursor"]
                if kind == "allocation":
                    sales[row["source"]] = float(row["sales"])
                elif (row["figure"], row["owner"]) == ("sales", ""):
                    adjusted.append(float(row["difference"]))
        return round(sum(sales.values()) / per_m3, 3), round(sum(adjusted) / per_m3, 3)

    paper.close()
    paper.book(**ticket("2026-01-25T10:00", 9, 40))
    assert imported() == (600, 40)
    assert "2026-01 is open again" in paper("reopen", *SIGNED)
    assert imported() == (640, 0)
    assert paper.month("sales", "--units", "metric", by="system") == {"oil": 640}
    paper.book(**ticket("2026-01-25T10:00", 9, 30))
    paper.close()
    paper.book(**ticket("2026-01-25T10:00", 9, 35))
    assert imported() == (630, 5)
    booked = paper.month("prior_period_sales", "--units", "metric", month="2026-02", by="system")
    assert booked == {"oil": 5}
    paper("verify")


def test_only_the_latest_closing_is_reopened(paper):
    with pytest.raises(InputError, match="has no closed month"):
        paper.run()("reopen", *SIGNED)
    paper.close()
    paper.close("2026-02")
    with pytest.raises(
        InputError, match="2026-01 is not the latest closing; the latest is 2026-02"
    ):
        paper("reopen", "2026-01", *SIGNED)
    paper("reopen", "2026-02", *SIGNED)
    paper("reopen", "2026-01", *SIGNED)
    kinds = [row["kind"] for row in paper.export("events") if row["kind"].startswith("month")]
    assert kinds == ["month_closed", "month_reopened"] * 2
