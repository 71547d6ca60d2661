"""From a doubt in the samples to its exception, and on to what settles it. Figures are by hand."""

import shlex

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from tests.pipeline.accounts.pad import SIGNED, Pad

SITE = """
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[sources.logger]
kind = "file"
path = "log-*.csv"

[tags]
total = { unit = "m3", max_rate = "120 m3/h" }
q = { unit = "m3/min", range = [0, 10], fallback = "last-good" }
p = { unit = "atm(a)" }

[runs.oil]
kind = "liquid"
total = "total"
meter_factor = 1.0
temperature = "15 degC"
water_cut = 0
oil_density = "860 kg/m3"

[runs.gas]
kind = "linear-gas"
rate = "q"
pressure = "p"
temperature = "15 degC"
compressibility = "ideal"
relative_density = 0.6
"""


def logged(folder, halves=range(21), site=SITE, **changes):
    """A row each half minute: 1 m3 of oil and 20 Sm3 of gas per minute."""
    pad = Pad(folder)
    pad.site.write_text(site)
    lines = ["time,total,q,p"]
    for half in halves:
        row = {"total": 1000 + half / 2, "q": 2, "p": 10}
        row |= {tag: change(half, row[tag]) for tag, change in changes.items()}
        time = f"2026-03-02T00:{half // 2:02}:{half % 2 * 30:02}"
        lines.append(",".join(map(str, [time, *row.values()])))
    (folder / f"log-{len(list(folder.glob('log-*')))}.csv").write_text("\n".join(lines) + "\n")
    return pad.run()


def listed(pad):
    return {row["kind"]: row for row in pad.export("exceptions")}


def oil(pad):
    return sum(filter(None, pad.figures("oil", "day")))


def recalc(pad):
    return pad.recalc("2026-03-02", "2026-03-03")


def test_one_command_settles_a_step_and_the_decision_outlasts_a_recalculation(tmp_path):
    pad = logged(tmp_path, total=lambda half, total: total + 20 * (half > 8))
    [step] = listed(pad).values()
    assert (step["kind"], float(step["volume"])) == ("counter_left_out", approx(20.5))
    assert oil(pad) == approx(9.5)

    *command, choice = shlex.split(step["remedy"])[1:]
    assert choice == "--reject"
    pad(*command, "--accept", *SIGNED, "--yes")
    assert (oil(pad), listed(pad)) == (approx(30), {})
    pad.edit("meter_factor = 1.0", "meter_factor = 1.01")
    recalc(pad)
    assert (oil(pad), listed(pad)) == (approx(30.3), {})

    pad(*command, "--reject", *SIGNED, "--yes")
    recalc(pad)
    assert (oil(pad), list(listed(pad))) == (approx(9.5 * 1.01), ["missing_volume"])
    pad("verify")
    with pytest.raises(InputError, match="gas has no doubtful step"):
        pad("step", "gas", *command[2:], "--accept", *SIGNED)


def test_a_recalculation_with_late_readings_keeps_a_totals_volume(tmp_path):
    def surge(half, total):
        return total + 0.4 * min(max(half - 6, 0), 2)

    logged(tmp_path, [*range(5), *range(16, 21)], total=surge)
    pad = logged(tmp_path, range(5, 16), total=surge)
    assert "is widened" in pad.recalc("2026-03-02T00:03", "2026-03-02T00:04", "--run", "oil")
    assert oil(pad) == approx(10.8)


def test_averaging_is_listed_with_its_size_until_a_recalculation_mends_it(tmp_path):
    # Half of the time 3 m3/min at 20 atm, and half 1 at 10: 35 Sm3/min, but 2 x 15 by time.
    pad = logged(tmp_path, q=lambda half, _: 1 + half % 2 * 2, p=lambda half, _: 10 + half % 2 * 10)
    assert float(listed(pad)["averaging"]["volume"]) == approx(50)
    pad.site.write_text(SITE + 'averaging = "flow-weighted-linear"')
    recalc(pad)
    assert listed(pad) == {}


def test_over_range_and_maintenance_are_each_listed_once(tmp_path):
    hold = 'at = 2026-03-02T00:06:00\nby = "a"\nreason = "b"\nhold_until = 2026-03-02T00:08:00'
    site = f"{SITE}[[runs.gas.changes]]\n{hold}"
    pad = logged(tmp_path, site=site, q=lambda half, rate: 12 if half in (3, 13) else rate)
    volumes = {kind: float(row["volume"]) for kind, row in listed(pad).items()}
    assert volumes == approx({"over_range": 60, "maintenance": 40})


def test_a_limit_of_the_method_is_listed_with_what_was_computed_beyond_it(tmp_path):
    site = SITE.replace("water_cut = 0", 'water_cut = "q"\nwater_density = "1020 kg/m3"')
    site = site.replace('rate = "q"', 'rate = "1 m3/h"')
    site = site.replace('"m3/min", range = [0, 10]', '"%"')
    pad = logged(tmp_path, site=site, q=lambda half, _: -2 if 4 <= half < 10 else 0)
    [row] = listed(pad).values()
    assert (row["kind"], float(row["volume"])) == ("water_cut_range", approx(3))


def test_a_short_reverse_flow_is_listed_if_it_moves_the_volume(tmp_path):
    site = SITE.split("[runs.gas]")[0].replace("[0, 10]", "[-10, 10]")
    site += '[runs.gas]\nkind = "reported"\nproduct = "gas"\nrate = "q"\n'
    pad = logged(tmp_path, site=site, q=lambda half, rate: -8 if half == 4 else rate)
    assert float(listed(pad)["reverse_flow"]["volume"]) == approx(4)


def test_each_change_is_an_event_under_its_own_author_or_none(tmp_path):
    def change(minute, by, key):
        heading = f'at = 2026-03-02T00:{minute:02}:00\nby = "{by}"\nreason = "new"'
        return f"[[runs.gas.changes]]\n{heading}\n{key}\n"

    dated = SITE + change(2, "night shift", "meter_factor = 1.02")
    logged(tmp_path, site=dated)
    edited = dated.replace("0.6", "0.7").replace("[0, 10]", "[0, 20]")
    edited += change(5, "laboratory", "calibration_factor = 1.1")
    pad = logged(tmp_path, range(21, 30), site=edited)
    events = [row for row in pad.export("events") if row["kind"] == "setting_changed"]
    assert [(row["time"][14:16], row["by"], row["detail"]) for row in events] == [
        ("02", "night shift", "runs.gas.meter_factor from not set to 1.02: new"),
        ("05", "laboratory", "runs.gas.calibration_factor from not set to 1.1: new"),
        ("10", "", "runs.gas.relative_density from 0.6 to 0.7: the site file was edited"),
        ("10", "", "tags.q.range from [0,10] to [0,20]: the site file was edited"),
    ]
    authors = {
        row["start"][14:16]: row["by"] for row in pad.export("settings") if row["run"] == "gas"
    }
    assert authors == {"00": "", "02": "night shift", "10": ""}


def test_run_warns_once_and_sums_up_substituted_time(tmp_path, caplog, monkeypatch):
    said = []
    monkeypatch.setattr("typer.echo", lambda line, **_: said.append(line))
    logged(tmp_path, q=lambda half, rate: "" if 4 <= half < 8 else rate).run()
    assert sum("runs.gas.low_flow_cutoff" in message for message in caplog.messages) == 1
    assert any(line.startswith("gas:") and "120 s substituted" in line for line in said)
