"""The shipped battery, against API 20.1's formulas worked here straight from its files."""

import csv
import shutil
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pytest

from tests.command import export
from tests.formats.books import command

EXAMPLE = Path(__file__).parents[3] / "examples/battery"
WELLS = ("well-1", "well-2", "well-3")
FIGURES = ("theoretical", "corrected", "opening", "sales", "closing")
PROVED = """
[[runs.well-1.changes]]
at = 2026-01-20T08:00:00
by = "prover crew"
reason = "proved"
meter_factor = 1.021
"""
RECALC = ["--from", "2026-01-20", "--to", "2026-03-02", "--by", "measurement", "--reason", "proved"]


def rows(name):
    """Each with `day`, the contract date, which starts at 08:00."""
    found = list(csv.DictReader((EXAMPLE / name).read_text().splitlines()))
    for row in found:
        row["day"] = f"{datetime.fromisoformat(row['time']) - timedelta(hours=8):%Y-%m-%d}"
    return found


def worked_out(proved_factor=1.002):
    log, tickets = rows("logger.csv"), rows("entries/tickets.csv")
    tests = [test for test in rows("entries/well-tests.csv") if test["accepted"] == "yes"]

    def tank(row):
        return 12 + 30 * (float(row["tank_level"]) - 0.5)

    results = {}
    stocks = {"oil": [share * tank(log[0]) for share in (0.5, 0.3, 0.2)], "water": [0, 0, 0]}
    for month in ("2026-01", "2026-02"):
        made, sold = {"oil": [0, 0, 0], "water": [0, 0, 0]}, {"oil": 0, "water": 0}
        for row, after in pairwise(log):
            if not row["day"].startswith(month):
                continue
            pulses = (int(after["well_1_pulses"]) - int(row["well_1_pulses"])) % 1_000_000
            factor = proved_factor if row["day"] >= "2026-01-20" else 1.002
            liquids = pulses / 1000 * factor, float(row["well_2_rate"]) / 4 * 0.998
            for n, shrinkage in enumerate((0.96, 0.97)):
                cut = float(row[f"well_{n + 1}_cut"]) / 100
                made["oil"][n] += liquids[n] * (1 - cut) * shrinkage
                made["water"][n] += liquids[n] * cut
            hours = 15.5 / 4 if row["day"] == "2026-02-05" else 6 * int(row["well_3_pumping"])
            test = [test for test in tests if test["day"] <= row["day"]][-1]
            for fluid in made:
                made[fluid][2] += float(test[f"{fluid} (m3/d)"]) * hours / 24
            sold["oil"] += (int(after["lact_pulses"]) - int(row["lact_pulses"])) / 1000 * 1.0004
            sold["water"] += float(row["disposal_rate"]) / 4
            closing = {"oil": tank(after), "water": 0}
        sold["oil"] += sum(float(t["volume (m3)"]) for t in tickets if t["day"].startswith(month))
        for fluid, stock in stocks.items():
            production = sold[fluid] + closing[fluid] - sum(stock)
            for n, well in enumerate(WELLS):
                corrected = production * made[fluid][n] / sum(made[fluid])
                available = stock[n] + corrected
                sales = sold[fluid] * available / (sold[fluid] + closing[fluid])
                figures = made[fluid][n], corrected, stock[n], sales, available - sales
                results |= {
                    (fluid, month, well, name): figure
                    for name, figure in zip(FIGURES, figures, strict=True)
                }
                stock[n] = available - sales
    # A figure is up to three roundings of 0.001 from its exact value.
    return pytest.approx(results, abs=0.003, rel=0)


def months(data, *options):
    return {
        (row["system"], row["start"][:7], row["source"], name): float(row[name])
        for row in export("allocation", data, "--period", "month", *options)
        for name in FIGURES
        if row["start"] < "2026-03"
    }


def exported(data, *options):
    return {"days": export("allocation", data, *options), "months": months(data, *options)}


def close_and_correct(site, data, *options):
    command("close", "2026-01", "--by", "accounts", "--data", data, *options)
    site.write_text(site.read_text() + PROVED)
    command("recalc", site, *RECALC, "--run", "well-1", "--yes", "--data", data, *options)


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "battery") / "site.toml"


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    """The exports before the correction and after it, and the data folder."""
    site = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("embedded") / "battery") / "site.toml"
    data = site.parent / "data"
    command("run", site, "--data", data)
    before = exported(data)
    close_and_correct(site, data)
    return before, exported(data, "--restated"), data


def test_two_months_are_allocated(embedded):
    before, _, _ = embedded
    assert before["months"] == worked_out()
    days = [row for row in before["days"] if row["start"] < "2026-03"]
    assert len(days) == 59 * 2 * 3
    assert {(row["quality"], row["provisional"]) for row in days} == {("good", "true")}


def test_a_correction_into_the_closed_month_is_a_prior_period_adjustment(embedded):
    before, after, data = embedded
    assert after["months"] == worked_out(proved_factor=1.021)
    booked = {
        (row["subject"], row["month"], row["source"], row["figure"]): float(row["difference"])
        for row in export("adjustments", data)
        if (row["of"], row["owner"], row["booked_month"]) == ("allocation", "", "2026-02")
    }
    assert booked["oil", "2026-01", "well-1", "sales"] > 1
    for key, shown in months(data).items():
        assert shown == (before if key[1] == "2026-01" else after)["months"][key]
        assert round(shown + booked.get(key, 0), 3) == after["months"][key]
    command("verify", "--data", data)


@pytest.mark.servers
def test_workers_with_postgresql_agree_with_one_process_and_sqlite(
    embedded, site, deployment, postgres
):
    before, after, _ = embedded
    database = ["--database", postgres]
    services = deployment.worker(), deployment.sink(*database)
    deployment.edge(site).wait()
    for service in services:
        service.ready()
    deployment.drain()
    assert exported(deployment.data, *database) == before
    close_and_correct(site, deployment.data, *database)
    assert exported(deployment.data, "--restated", *database) == after
