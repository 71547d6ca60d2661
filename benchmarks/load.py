"""The unit of load: an orifice run with three inputs at 1 Hz, ten runs to a site."""

import numpy as np

from metering.frames import Frame
from metering.messages import Settings
from metering.times import SECOND

START = 1_772_409_600 * SECOND
RUNS = 10
TAGS = tuple(f"{name}{run}" for run in range(RUNS) for name in ("dp", "p", "t"))
UNITS = {"dp": "mbar", "p": "bara", "t": "degC"}
LEVELS = {"dp": 250.0, "p": 50.0, "t": 35.0}
HEADER = {"timezone": "UTC", "base_pressure": "101.325 kPa", "base_temperature": "15 degC"}


def composition(run):
    """Each run has a gas of its own, in mole percent."""
    return {"C1": 90.5 - run / 4, "C2": 4.5 + run / 4, "C3": 1.5, "N2": 2.5, "CO2": 1.0}


def run_table(run):
    return {
        "kind": "orifice",
        "static_tap": "upstream",
        "pipe": "100 mm",
        "bore": "50 mm",
        "differential": f"dp{run}",
        "pressure": f"p{run}",
        "temperature": f"t{run}",
        "composition": composition(run),
    }


def site_names(count):
    return [f"site-{number}" for number in range(count)]


def settings(site):
    document = {
        "site": {"id": site} | HEADER,
        "tags": {tag: {"unit": UNITS[tag[:-1]]} for tag in TAGS},
        "runs": {f"run{run}": run_table(run) for run in range(RUNS)},
    }
    return Settings(site=site, document=document)


def site_file(site, source, address=lambda tag: "", runs=RUNS):
    """The same site as TOML, with this table as its source."""
    lines = ["[site]", f'id = "{site}"', *(f'{key} = "{text}"' for key, text in HEADER.items())]
    lines += ["[sources.logger]", source, "[tags]"]
    lines += [
        f'{tag} = {{ unit = "{UNITS[tag[:-1]]}" {address(tag)} }}' for tag in TAGS[: 3 * runs]
    ]
    for run in range(runs):
        table = run_table(run)
        gas = [f"composition.{name} = {share}" for name, share in table.pop("composition").items()]
        lines += [f"[runs.run{run}]", *(f'{key} = "{text}"' for key, text in table.items()), *gas]
    return "\n".join(lines)


def readings(rng, seconds):
    """0.3 % of noise, to the two decimals that a transmitter shows."""
    levels = np.array([LEVELS[tag[:-1]] for tag in TAGS])[:, None]
    return np.round(levels * rng.normal(1, 0.003, (len(TAGS), seconds)), 2)


def frames(sites, seconds, length, start=START):
    """Frames of `length` seconds for the range `seconds`, in the order that they would come."""
    rng = np.random.default_rng(seconds.start)
    good = np.zeros((len(TAGS), length), np.uint8)
    for first in seconds[::length]:
        times = start + np.arange(first, first + length) * SECOND
        for site in sites:
            clock = int(times[-1]) + SECOND
            yield Frame(site, "logger", TAGS, times, readings(rng, length), good, clock)


def sample_messages(frame):
    """The frame as one small JSON object a sample, each with the key of its run."""
    for time, column in zip(frame.times.tolist(), frame.values.T.tolist(), strict=True):
        for tag, value in zip(frame.tags, column, strict=True):
            sample = {"site": frame.site, "tag": tag, "time": time // 1000, "value": value}
            yield f"{frame.site}/{tag[-1]}", sample


def require_equal(ours, theirs, what):
    if not abs(ours / theirs - 1) < 1e-6:
        raise SystemExit(f"{what}: the two sides disagree: {ours!r} and {theirs!r}")
