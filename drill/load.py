"""The simulated sites. A sample depends only on the seed, its tag and its time."""

import shutil
from datetime import datetime
from pathlib import Path

from metering.times import MINUTE, SECOND

ALLOCATING_SITES = ("north", "south")
LOSING_SITE = "outpost"
SITES = (*ALLOCATING_SITES, LOSING_SITE)
REFUSED_SITE, STEPPED_SITE = SIDE_SITES = "annex", "skid"
"""Each lives for one fault, which checks it."""
BEGINS = datetime.fromisoformat("2026-03-28T12:00:00+01:00")
"""Summer time begins on the next day, and the month ends on the fourth."""
START = int(BEGINS.timestamp()) * SECOND
INTERVAL = MINUTE

_SITES = Path(__file__).with_name("sites")
_HEAD = """
[site]
id = "{name}"
timezone = "Europe/Oslo"
contract_hour = 6
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "10 min"

[sources.rig]
kind = "simulator"
start = {start}
interval = "{interval} s"
seed = {seed}
{pace}
"""
_LARGER_PLATE = """
[[runs.gas.changes]]
at = 2026-04-10T06:00:00Z
by = "day shift"
reason = "larger plate"
bore = "63.5 mm"
"""


def write_site(folder, name, seed, speed=600, *, hours=None):
    """Without `hours` it is paced and never ends, so that no fault can come after the data."""
    pace = f'duration = "{hours} h"' if hours else f"speed = {speed}"
    head = _HEAD.format(
        name=name, start=BEGINS.isoformat(), interval=INTERVAL // SECOND, seed=seed, pace=pace
    )
    path = folder / f"{name}.toml"
    path.write_text(head + (_SITES / path.name).read_text())
    if name in ALLOCATING_SITES and not (folder / name).exists():
        (folder / name).mkdir()
        shutil.copy(_SITES / f"{name}.csv", folder / name)
    return path


def write_refused_site(folder, *, hours, plate=False, contract_hour=6):
    path = folder / f"{REFUSED_SITE}.toml"
    text = (_SITES / path.name).read_text().format(hours=hours, contract_hour=contract_hour)
    path.write_text(text + (_LARGER_PLATE if plate else ""))
    return path


def write_stepped_site(folder, port):
    path = folder / f"{STEPPED_SITE}.toml"
    path.write_text((_SITES / path.name).read_text().format(port=port))
    return path
