"""Small sites, and the embedded runner's results to compare with."""

from dataclasses import replace

from connectors.ledger import Ledger
from connectors.site_files import load_site_file
from connectors.sources.collector import Collector
from metering.frames import Frame
from tests.formats.books import command

_SITE = """
[site]
id = "{name}"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[sources.rig]
kind = "simulator"
start = 2026-03-01T23:00:00Z
duration = "{duration}"
{pace}

[tags]
flow = {{ unit = "Sm3/s", value = 2.0, swing = 0.3, noise = 0.01 }}

[runs.sales]
kind = "reported"
product = "gas"
rate = "flow"
"""


def simulated(folder, name="north", duration="2 h", speed=None):
    path = folder / f"{name}.toml"
    pace = f"speed = {speed}" if speed else ""
    path.write_text(_SITE.format(name=name, duration=duration, pace=pace))
    return path


def messages_of(site, columns=600):
    """What an edge would send, in frames of up to `columns` times."""
    collector, messages = Collector(load_site_file(site), {}), []
    while not collector.finished:
        if batch := collector.poll():
            messages += batch.messages
    collector.close()
    return [part for message in messages for part in _cut(message, columns)]


def _cut(message, columns):
    if not isinstance(message, Frame) or len(message.times) <= columns:
        return [message]
    head = replace(message.part(0, columns), clock=int(message.times[columns]))
    return [head, *_cut(message.part(columns), columns)]


def records(data):
    with Ledger.open(data, create=False) as ledger:
        return ledger.records()


def events(data):
    with Ledger.open(data, create=False) as ledger:
        return ledger.events()


def embedded(folder, *sites):
    """The records of `welltally run`."""
    for site in sites:
        command("run", site, "--data", folder / "embedded")
    found = records(folder / "embedded")
    assert found
    return found
