"""One-minute AGA 3 volumes with Quix Streams: `quix_job.py samples|frames BROKER TOPIC STATE`.

It borrows welltally's equations, so that only the streaming differs.
"""

import sys

import msgspec
import numpy as np
from quixstreams import Application
from quixstreams.dataframe.windows import Reduce

from benchmarks.load import RUNS, composition
from metering.standards import aga3, aga8
from metering.standards.orifice import EXPANSION, diameter_at

GASES = [{name: share / 100 for name, share in composition(run).items()} for run in range(RUNS)]
BASE_DENSITY = np.array([aga8.detail(gas, 101_325.0, 288.15).density for gas in GASES])


def volume(runs, count, dp, p, t, root):
    """From a minute's sums for these runs, in mbar, bara and degC."""
    dp, p, t = dp / count * 100, p / count * 1e5, t / count + 273.15
    states = zip(runs, p.tolist(), t.tolist(), strict=True)
    flow = aga3.flow(
        bore=diameter_at(0.05, EXPANSION["stainless"], t, 293.15),
        pipe=diameter_at(0.1, EXPANSION["carbon-steel"], t, 293.15),
        differential=dp,
        pressure=p,
        density=np.array([aga8.detail(GASES[run], *state).density for run, *state in states]),
        viscosity=0.010268e-3,
        isentropic_exponent=1.3,
    )
    return (flow.mass_rate / BASE_DENSITY[runs] / np.sqrt(dp * p) * root * 1e7**0.5).tolist()


def add_sample(sums, sample):
    name, value = sample["tag"][:-1], sample["value"]
    sums[name] += value
    if name == "dp":
        sums["run"], sums["last_dp"] = int(sample["tag"][-1]), value
        sums["count"] += 1
    elif name == "p":
        sums["root"] += (sums["last_dp"] * value) ** 0.5
    return sums


def first_sample(sample):
    return add_sample(dict.fromkeys(("count", "dp", "p", "t", "root"), 0.0), sample)


def run_volume(sums):
    columns = (np.array([sums[name]]) for name in ("count", "dp", "p", "t", "root"))
    return volume([sums["run"]], *columns)


def frame_sums(message):
    values = np.frombuffer(msgspec.msgpack.decode(message)[5]).reshape(RUNS, 3, -1)
    root = np.sqrt(values[:, 0] * values[:, 1]).sum(axis=1)
    return np.vstack([np.full(RUNS, values.shape[2]), values.sum(axis=2).T, root])


def site_volumes(sums):
    return volume(list(range(RUNS)), *np.array(sums))


def main(form, broker, topic, state):
    app = Application(
        broker,
        consumer_group=topic,
        auto_offset_reset="earliest",
        state_dir=state,
        consumer_extra_config={"session.timeout.ms": 250_000},
        loglevel="WARNING",
    )
    if form == "samples":
        decoding, finish, sums = "json", run_volume, Reduce(add_sample, first_sample)
    else:
        decoding, finish = "bytes", site_volumes
        sums = Reduce(
            lambda so_far, message: (frame_sums(message) + so_far).tolist(),
            lambda message: frame_sums(message).tolist(),
        )
    source = app.topic(topic, value_deserializer=decoding, timestamp_extractor=TIMES[form])
    minutes = app.dataframe(source).tumbling_window(60_000).agg(sums=sums).final()
    records = minutes.apply(lambda w: {"start": w["start"], "gas_sm3": finish(w["sums"])})
    records.to_topic(app.topic(f"{topic}.records"))
    app.run()


TIMES = {
    "samples": lambda sample, *_: sample["time"],
    "frames": lambda message, *_: (
        int.from_bytes(msgspec.msgpack.decode(message)[4][:8], "little") // 1000
    ),
}

if __name__ == "__main__":
    main(*sys.argv[1:])
