"""A seeded scene: a process, a meter on it, and the faults of its instruments."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from metering.doubts import AVERAGING as AVERAGING_FLAG
from metering.doubts import sizes_of
from metering.frames import Quality
from metering.site.model import parse_site
from metering.times import SECOND
from tests.metered import HEADER, START, frame_of, outputs_of, records_in
from tests.processors.hard_flow.meters import METERS
from tests.processors.hard_flow.process import PATTERNS, SECONDS, process

AVERAGING = [f"flow-{a}-{b}" for a in ("dependent", "weighted") for b in ("linear", "formulaic")]
LIMIT = 1e-3
LEAST_SHARE = 0.02
"""Oil or water that is less of the liquid than this is judged as if it were this much."""


class Scene(NamedTuple):
    name: str
    is_calm: bool
    """Steady flow, and instruments without a fault."""
    records: list
    truth: dict
    resolution: float
    """One count, as a share of a second's flow at the span."""
    at_span: dict

    def errors(self, record):
        """Each quantity's distance from the truth, beyond a count, as a share."""
        seconds = slice((record.start - START) // SECOND, (record.end - START) // SECOND)
        true = {name: values[seconds].sum() for name, values in self.truth.items()}
        least = LEAST_SHARE * (true.get("oil_sm3", 0) + true.get("water_sm3", 0))
        for name, right in true.items():
            off = abs(record.totals[name] - right) - self.resolution * self.at_span[name]
            yield name, off / max(right, least if name.endswith("sm3") else 0, 1e-12)

    def mended(self, record):
        """With the errors that its `averaging` flag gives put right."""
        sizes = sizes_of(AVERAGING_FLAG, record.totals)
        totals = {name: total + sizes.get(name, 0.0) for name, total in record.totals.items()}
        return msgspec.structs.replace(record, totals=totals)


def scene(seed):
    """Any 42 seeds in a row put every pattern through every meter."""
    rng = np.random.default_rng(seed)
    pattern, make = PATTERNS[seed % len(PATTERNS)], METERS[seed % len(METERS)]
    real = process(pattern, rng)
    meter = make(real, rng)
    faulty = rng.random() < (0.3 if pattern == "steady" else 0.5)
    counted = meter.unit != "kPa" and rng.random() < 0.5
    keys, tag, readings, resolution = (_counter if counted else _transmitter)(meter, rng, faulty)

    run = meter.run | keys | {"calculation_period": rng.choice(["1 min"] * 4 + ["5 min", "20 s"])}
    if rng.random() < 0.7:
        run["averaging"] = rng.choice(AVERAGING)
    tags = {name: each | {"stale_after": "1 s"} for name, each in (meter.tags | {"q": tag}).items()}
    columns = {name: np.append(values, values[-1]) for name, values in meter.columns.items()}
    frame = frame_of(np.arange(SECONDS + 1), q=readings, **columns)
    if faulty:
        frame = _with_dropouts(frame, tags, rng)
    plain = {key: str(x) if isinstance(x, np.str_) else x for key, x in run.items()}
    site = parse_site({"site": HEADER, "tags": tags, "runs": {"run": plain}})
    outputs = outputs_of(site, [frame], SECONDS + 1)
    records = [r for r in records_in(outputs, "calc") if r.end <= START + SECONDS * SECOND]
    flowing = real.flow > 0
    at_span = {
        name: 1.3 * (x[flowing] / real.flow[flowing]).max() for name, x in meter.truth.items()
    }
    name = f"seed {seed}: {pattern}, {make.__name__}, {tag}, {plain.get('averaging')}"
    return Scene(
        name, pattern == "steady" and not faulty, records, meter.truth, resolution, at_span
    )


def _transmitter(meter, rng, faulty):
    """It has a zero offset inside the cutoff, and may saturate."""
    unit = meter.unit if meter.unit == "kPa" else f"{meter.unit}/s"
    key = {"kPa": "differential", "kg": "mass_rate"}.get(meter.unit, "rate")
    keys = {key: "q", "low_flow_cutoff": f"{0.002 * meter.span} {unit}"}
    share = np.append(meter.signal, 0) / meter.span
    share = np.where(share > 0, share, rng.uniform(-0.02, 0.0015))
    tag = {"unit": unit, "range": [0, meter.span]}
    if rng.random() < 0.5:
        tag["fallback"] = "last-good"
    if rng.random() < 0.4:
        tag["signal"], errors = "4-20 mA", [0.0, 3.5, 22.0]
        readings = np.minimum(4 + 16 * share, rng.choice([20.0, 20.5, 20.8]))
    else:
        errors = [99999.0, -9999.0]
        readings = meter.span * np.minimum(share, rng.choice([1.0, 1.1, np.inf]))
    if faulty:
        readings[_stretch(rng)] = rng.choice(errors)
    return keys, tag, readings, 0.0


def _counter(meter, rng, faulty):
    """Pulses, or a total in the meter's own unit. It may wrap, stray, reset or be set forward."""
    at_span = float(rng.choice([200, 5000]))
    counts = np.floor(np.append(0, np.cumsum(meter.signal)) * at_span / meter.span)
    form = rng.choice(["wraps", "signed", "running", "per-sample", "total"])
    k_factor = at_span / meter.span
    keys = {"pulses": "q", "k_factor": f"{k_factor} pulses/{meter.unit}"}
    tag = {"unit": "pulses", "counts": "per-sample" if form == "per-sample" else "running"}
    in_units = form == "total" or meter.unit == "Sm3"
    turn = {"wraps": 10**7, "signed": 2**32}.get(form) if not in_units else None
    if form == "per-sample":
        counts = np.diff(counts, prepend=0)
    else:
        counts += ((turn or 10**7) // (1 + (form == "signed"))) - rng.integers(1, 60 * at_span)
    fault = rng.choice(["stray", "reset", "preset"]) if faulty else None
    when = rng.integers(30, SECONDS - 30)
    if turn:
        counts %= turn
    if fault == "preset":
        counts[when : when + 1 if form == "per-sample" else None] += at_span * 10 ** rng.uniform(
            1.5, 3
        )
    elif fault and form != "per-sample":
        if fault == "stray":
            counts[when : when + rng.integers(1, 5)] = 0
        elif not turn or counts[when] < turn - 10 * at_span:  # else it is the same as a wrap
            counts[when:] -= counts[when]
    if in_units:
        return {"total": "q"}, tag | {"unit": meter.unit}, counts / k_factor, 1 / at_span
    if turn:
        tag, counts = {"unit": "pulses", "rollover": turn}, np.floor(counts) % turn
    if form == "signed":
        counts = np.where(counts >= turn / 2, counts - turn, counts)
    return keys, tag, counts, 1 / at_span


def _with_dropouts(frame, tags, rng):
    """Stretches in which a tag is bad, or sends nothing."""
    values, quality = frame.values.copy(), frame.quality.copy()
    for _ in range(rng.integers(3)):
        row, lost = rng.integers(len(frame.tags)), _stretch(rng)
        values[row, lost], quality[row, lost] = np.nan, rng.choice([Quality.BAD, Quality.ABSENT])
    if "range" not in tags["q"] and Quality.ABSENT not in quality[0]:
        tags["q"]["stale_after"] = "60 s"  # so that a counter bridges its bad readings
    return replace(frame, values=values, quality=quality)


def _stretch(rng):
    begins = rng.integers(5, SECONDS - 100)
    return slice(begins, begins + rng.choice([1, 3, 20, 90]))
