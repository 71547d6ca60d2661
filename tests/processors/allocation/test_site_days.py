"""What the metering engine hands to the allocation stage."""

import random

import numpy as np

from metering.allocation_messages import SiteDay
from metering.frames import Frame
from metering.messages import Settings
from metering.times import DAY, HOUR
from processors.engine import SiteEngine

START = 20_454 * DAY  # 1 January 2026
DOCUMENT = {
    "site": {
        "id": "north",
        "timezone": "UTC",
        "base_pressure": "101.325 kPa",
        "base_temperature": "15 degC",
    },
    "tags": {
        "open": {"unit": "fraction", "stale_after": "2 h"},
        "level": {"unit": "m", "stale_after": "2 h"},
    },
    "wells": {"w": {"on_stream": "open"}},
    "tanks": {"t": {"level": "level", "strapping": [["0 m", "0 m3"], ["100 m", "1000 m3"]]}},
    "allocations": {"top": {"product": "oil", "sources": ["w"], "tickets": True, "tanks": ["t"]}},
}


def site_days(cuts):
    hours = np.arange(50)
    status, level = (hours % 4 > 0).astype(float), hours.astype(float)
    status[24:36] = level[46:] = np.nan
    frame = Frame.of("north", "log", START + hours * HOUR, {"open": status, "level": level})
    engine = SiteEngine(views=False)
    list(engine.apply(Settings(site="north", document=DOCUMENT)))
    sent = []
    for first, stop in zip([0, *cuts], [*cuts, None], strict=True):
        engine = SiteEngine(engine.snapshot(), views=False)
        sent += [out for out in engine.apply(frame.part(first, stop)) if isinstance(out, SiteDay)]
    return sent


def test_hours_on_stream_and_stock_at_the_end_of_the_day():
    days = site_days([])
    assert [(d.wells["w"].hours, d.wells["w"].hours_estimated) for d in days] == [
        (18, False),
        (18, True),
    ]
    assert [(d.tanks["t"].first, d.tanks["t"].last, d.tanks["t"].lapsed) for d in days] == [
        (0, 240, False),
        (240, 450, True),
    ]


def test_days_do_not_depend_on_frames_or_restarts():
    rng, expected = random.Random(1), site_days([])
    for count in (3, 10, 49):
        assert site_days(sorted(rng.sample(range(1, 50), count))) == expected
