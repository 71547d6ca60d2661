"""Real and example sites through the file source and the engine.

The 3W data set is Petrobras's (CC BY 4.0); its runs of equal values were counted with pandas.
"""

import shutil

import numpy as np
import pytest

from connectors.sources.collector import Collector
from metering.site.site_file import parse_site_file
from processors.engine import SiteEngine
from tests.command import export
from tests.formats.books import command
from tests.processors.alarms.sites import standing
from tests.sites import WELL_TEST

WELLS = "field-data/petrobras-3w"


def alarms_of_site_file(text, path):
    collector = Collector(parse_site_file(text.encode(), path), {})
    engine, outputs = SiteEngine(views=False), []
    while not collector.finished:
        batch = collector.poll()
        outputs += [out for sent in (batch.messages if batch else []) for out in engine.apply(sent)]
    collector.close()
    assert engine.cursor is not None
    return [(alarm.subject, alarm.kind, alarm.end) for alarm in standing(outputs)]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("4/WELL-00001_20170316120203", [("downhole", "sensor_frozen", None)]),
        ("2/WELL-00010_20171218200131", []),
        ("4/WELL-00010_20180416100133", []),
    ],
)
def test_3w_wells(shared, tmp_path, file, expected):
    site = (shared / "sites/gas-lift.toml").read_text()
    site = site.replace(f"../{WELLS}/3/WELL-00014_20170918070135", str(shared / WELLS / file))
    assert alarms_of_site_file(site, tmp_path / "site.toml") == expected


def test_the_well_test_site_on_a_simulated_log(tmp_path):
    """Flow, ten minutes of it subcritical, and then a shut-in with equal, constant pressures."""
    rng, t = np.random.default_rng(0), np.arange(7200)
    flowing = t < 4510

    def signal(value, shut_in):
        return np.where(flowing, value * rng.normal(1, 0.01, len(t)), shut_in)

    downstream = signal(np.where((t >= 1800) & (t < 2400), 110, 60), 200)
    columns = {
        "WHP": signal(150, 200),
        "DCP": 4 + 16 * downstream / 250,
        "gas_dp": signal(250, 0),
        "gas_p": signal(50, 50),
        "gas_t": signal(40, 10),
        "turbine": (990000 + 14 * np.cumsum(flowing)) % 1000000,
        "oil_pulses": 400 * np.cumsum(flowing),
        "oil_t": signal(45, 10),
        "oil_p": signal(8, 8),
        "cut": signal(12, 12),
        "other_well": signal(240, 0),
        "export_rate": signal(575, 0),
    }
    times = np.datetime64("2026-03-02T14:00:00") + t
    rows = zip(times, *(column.round(3) for column in columns.values()), strict=True)
    (tmp_path / "logs").mkdir()
    lines = [",".join(map(str, row)) for row in [("time", *columns), *rows]]
    (tmp_path / "logs/day.csv").write_text("\n".join(lines) + "\n")

    site = shutil.copy(WELL_TEST, tmp_path)
    command("run", site, "--data", tmp_path / "data")
    (alarm,) = export("alarms", tmp_path / "data")
    assert [alarm[key] for key in ("subject", "kind", "start", "end")] == [
        "main",
        "critical_flow_lost",
        "2026-03-02T14:30:00+01:00",
        "2026-03-02T14:40:00+01:00",
    ]
