"""Whatever is done in whichever order, what accounting has imported adds up to the ledger."""

import random
from contextlib import suppress
from datetime import timedelta

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from tests.pipeline.accounts.pad import SIGNED, SITE, START


@pytest.mark.parametrize("seed", [1, 2])
def test_imported_days_and_adjustments_are_the_restated_total(pad, seed):
    chance, step = random.Random(seed), 40 * 6
    imported, adjusted, cursors = {}, 0.0, {"records": "0", "adjustments": "0"}

    def new(kind):
        rows = pad.export(kind, "--run", "a", "--period", "day", "--since", cursors[kind])
        cursors[kind] = rows[0]["cursor"] if rows else cursors[kind]
        return rows

    def some_range():
        first, last = sorted(chance.sample(range(38 * 60, step * 10 + 60), 2))
        return [(START + timedelta(minutes=minute)).isoformat() for minute in (first, last)]

    pad.log(38, 40).run()
    for _ in range(6):
        step, before = step + chance.randint(1, 50), step
        pad.log(before / 6, step / 6).run()
        factor = f"meter_factor = {chance.uniform(0.9, 1.1):.3f}"
        pad.site.write_text(SITE.replace("meter_factor = 1.0", factor))
        with suppress(InputError):  # the month may not be over, or the range may hold no record
            if chance.random() < 0.4:
                pad("close", "2026-01")
        start, end = some_range()
        with suppress(InputError):
            if chance.random() < 0.3:
                pad("estimate", "a", "--from", start, "--to", end, "--error", "3%", *SIGNED, "-y")
            else:
                pad.recalc(start, chance.choice([end, "2026-03-01"]))
        imported |= {row["start"]: float(row["oil_sm3"]) for row in new("records")}
        changes = (row for row in new("adjustments") if row["figure"] == "oil_sm3")
        adjusted += sum(float(row["difference"]) for row in changes)
        assert "sound" in pad("verify")

    days = pad.export("records", "--run", "a", "--period", "day", "--restated")
    final = [row for row in days if row["start"] in imported]
    assert any(row["by"] for row in final)
    assert sum(imported.values()) + adjusted == approx(sum(float(r["oil_sm3"]) for r in final))
    assert "conflicting_repeat" not in pad("export", "events")
