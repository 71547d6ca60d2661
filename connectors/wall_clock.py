"""The time of day. Samples are not stamped by it, but by `sources/clock.py`."""

import time


def wall_clock() -> int:
    """Microseconds since 1970."""
    return time.time_ns() // 1000
