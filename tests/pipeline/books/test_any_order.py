"""The same facts in any order, with closings and corrections among them, give the same books.

The reference takes the final facts at one go, and is never closed or corrected.
"""

import random
from collections import Counter
from datetime import date, timedelta

import pytest

from metering.allocation_results import FIGURES
from tests.pipeline.accounts.pad import SIGNED
from tests.pipeline.books.battery import HEADER, Battery, change, stock, ticket, well_test
from tests.seeds import SEEDS

FIRST, DAYS = date(2026, 1, 27), 36
SITE = """
[sources.log]
kind = "file"
path = "log*.csv"
stale_after = "25 h"
[tags.m]
unit = "m3/d"
[runs.m]
kind = "liquid"
rate = "m"
meter_factor = FACTOR
temperature = "15 degC"
water_cut = 0
oil_density = "860 kg/m3"
[wells.a]
[wells.b]
[tanks.t]
[allocations.oil]
product = "oil"
sources = ["m", "a"]
tickets = true
tanks = ["t"]
owners.a = { op = "50 %", pa = "50 %" }
owners.m = { op = "62.5 %", pm = "37.5 %" }
"""
CHANGES = [
    change("2026-01-30", 'owners.a = { op = "40 %", newco = "60 %" }'),
    change("2026-02-11", 'sources = ["m", "a", "b"]'),
]
FLOWS = [name for name in FIGURES if name not in ("opening", "closing")]


def paperwork(chance):
    """Each fact as its versions, of which the last is right."""

    def day(low=0):
        return FIRST + timedelta(days=chance.randrange(low, DAYS - 1))

    def amount(low, high):
        return round(chance.uniform(low, high), 2)

    def versions(make):
        return [make() for _ in range(chance.choice([1, 1, 2]))]

    def fixed(row, column, text):
        return versions(lambda: row | {column: text()})

    facts = [
        versions(lambda n=n: ticket(f"{day()}T10:00", n, amount(80, 160))) for n in range(1, 6)
    ]
    facts.append([wrong := ticket(f"{day()}T11:00", 9, 500), wrong | {"accepted": "no"}])
    for when in chance.sample(range(DAYS - 1), 4):
        facts.append(
            fixed(
                stock(f"{FIRST + timedelta(when)}T07:00", 0),
                "volume",
                lambda: f"{amount(60, 160)} m3",
            )
        )
    for when in ("2026-01-02", day(1)):
        facts.append(fixed(well_test("a", when, 0), "oil", lambda: f"{amount(5, 15)} m3/d"))
    down = day()
    facts += [
        [{"kind": "hours", "name": "a", "time": down, "through": down + timedelta(4), "hours": 0}],
        [{"kind": "hours", "name": "a", "time": "2026-02", "hours": 500}],
        fixed(
            {"kind": "volume", "name": "m", "time": day(6)}, "volume", lambda: f"{amount(5, 15)} m3"
        ),
        fixed(
            {"kind": "volume", "name": "m", "time": "2026-01"},
            "volume",
            lambda: f"{amount(40, 60)} m3",
        ),
        [{"kind": "load", "name": "a", "time": f"{day()}T09:00", "volume": "25 m3"}],
        [ticket(f"{day()}T08:00", "R1", amount(10, 30)) | {"kind": "receipt", "party": "Acme"}],
    ]
    return facts


def define(site, factor, changes):
    site.site.write_text(HEADER + SITE.replace("FACTOR", str(factor)) + "".join(changes))


class Importer:
    """An accounting system that follows the cursors."""

    def __init__(self, site):
        self._site, self._cursors, self._rows = site, {}, {}
        self.adjusted = Counter()

    def pull(self):
        for row in self._new("allocation"):
            self._rows[row["start"][:7], row["source"]] = row
        for row in self._new("adjustments"):
            if (row["of"], row["owner"]) == ("allocation", ""):
                self.adjusted[row["month"], row["source"], row["figure"]] += thousandths(
                    row["difference"]
                )

    def totals(self):
        found = Counter(self.adjusted)
        found.update(
            {
                (*key, name): thousandths(row[name])
                for key, row in self._rows.items()
                for name in FIGURES
            }
        )
        return {key: count for key, count in found.items() if count}

    def _new(self, kind):
        rows = self._site.export(kind, "--period", "month", "--since", self._cursors.get(kind, "0"))
        if rows:
            self._cursors[kind] = rows[0]["cursor"]
        return rows


def thousandths(text):
    return round(1000 * float(text or 0))


def books(site):
    """Without what tells of the order: who revised a row, and how often."""
    return {
        (kind, period): [
            {
                key: cell
                for key, cell in row.items()
                if key not in ("revision", "by", "reason", "settings")
            }
            for row in site.export(kind, "--period", period, "--restated")
        ]
        for kind in ("records", "allocation", "owners")
        for period in ("day", "month")
    }


def out_of_order(site, chance, facts, rates):
    """Returns the importer. Each list of steps keeps its own order, and they interleave."""
    importer, state = Importer(site), {"factor": 1.03, "changes": []}
    define(site, **state)
    site.meter(str(FIRST), m=rates[:1]).run()

    def samples(first, stop):
        site.meter(str(FIRST + timedelta(first)), m=rates[first:stop]).run()

    def edit(**edited):
        state.update(edited)
        define(site, **state)
        if chance.random() < 0.5:
            site.run()
        if chance.random() < 0.7:
            site.recalc(str(FIRST), str(FIRST + timedelta(chance.randrange(1, DAYS))))

    def book(row):
        cells = {key: str(cell) for key, cell in row.items() if key not in ("kind", "name", "time")}
        options = [
            word for key, cell in cells.items() if key != "accepted" for word in (f"--{key}", cell)
        ]
        options += ["--reject"] * ("accepted" in cells)
        site(
            "book",
            site.site,
            row["kind"],
            row["name"],
            "--at",
            row["time"],
            *options,
            "--replace",
            "--by",
            "x",
        )

    cuts = [1, *sorted(chance.sample(range(8, DAYS - 1), 2)), DAYS]
    lines = [[(book, row) for row in versions] for versions in facts]
    lines.append([(lambda k=k: edit(changes=CHANGES[:k]),) for k in (1, 2)])
    lines.append([(lambda: edit(factor=0.98),), (lambda: edit(factor=1.0),)])
    turns = [line for line in lines for _ in line]
    chance.shuffle(turns)
    steps = [line.pop(0) for line in turns]
    fixed_order = [
        (samples, *cuts[0:2]),
        (site.close, "2026-01"),
        (samples, *cuts[1:3]),
        (site, "reopen", *SIGNED),
        (site.close, "2026-01"),
        (samples, *cuts[2:4]),
        (site.close, "2026-02"),
    ]
    places = sorted(chance.sample(range(len(steps) - 3), len(fixed_order)))
    for place, step in reversed(list(zip(places, fixed_order, strict=True))):
        steps.insert(place, step)
    for action, *arguments in steps:
        action(*arguments)
        if chance.random() < 0.3:
            importer.pull()
        if chance.random() < 0.15:
            site("verify")
    site.run().book(**well_test("b", "2026-02-01", 7))
    site.recalc(str(FIRST), "2026-04-01")
    importer.pull()
    return importer


@pytest.mark.parametrize("seed", SEEDS)
def test_the_restated_books_are_those_of_the_facts(tmp_path, seed):
    chance = random.Random(seed)
    facts, rates = paperwork(chance), [round(chance.uniform(8, 12), 2) for _ in range(DAYS)]
    reference = Battery(tmp_path / "reference", "")
    define(reference, 1.0, CHANGES)
    rows = [versions[-1] for versions in facts] + [well_test("b", "2026-02-01", 7)]
    reference.sheet("all", *rows).meter(str(FIRST), m=rates).run()

    site = Battery(tmp_path / "shuffled", "")
    importer = out_of_order(site, chance, facts, rates)
    assert books(site) == books(reference)
    assert site.doubts() == reference.doubts()
    assert "sound" in site("verify")
    assert "conflicting_repeat" not in site("export", "events")

    restated = Counter()
    for row in site.export("allocation", "--period", "month", "--restated", "--to", "2026-03-01"):
        restated.update(
            {(row["start"][:7], row["source"], name): thousandths(row[name]) for name in FIGURES}
        )
    assert importer.totals() == {key: count for key, count in restated.items() if count}
    assert any(importer.adjusted.values())

    # Closed figures plus the adjustments beside later months, for each owner and each flow.
    totals = []
    for options in ([], ["--restated"]):
        totals.append(Counter())
        for row in site.export("owners", "--period", "month", *options):
            for name in FLOWS:
                counts = thousandths(row[name]) + thousandths(row.get(f"prior_period_{name}"))
                totals[-1][row["source"], row["owner"], name] += counts
    assert totals[0] == totals[1]
