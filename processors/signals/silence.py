"""A wild time would close years of empty periods, and make all true samples late."""

from metering.errors import InputError
from metering.frames import NO_PROMISE, Frame
from metering.times import BEGINNING, DAY, iso

LONGEST_SILENCE = 400 * DAY


def refuse_jump_in_frame(clock: int, frame: Frame) -> None:
    times = frame.times[-1:].tolist()
    if times and times[0] - min(clock, frame.times[0]) > LONGEST_SILENCE:
        times = frame.times.tolist()
    if frame.clock is not None and frame.clock > NO_PROMISE:
        times.append(frame.clock)
    refuse_jump(clock, times)


def refuse_jump(clock: int, times: list[int]) -> None:
    latest = clock if clock > BEGINNING else None
    for time in times:
        if latest is not None and time - latest > LONGEST_SILENCE:
            raise InputError(
                f"the time jumps from {iso(latest)} to {iso(time)}; correct it or, if the "
                f"site was silent for over {LONGEST_SILENCE // DAY} days, give it a new id"
            )
        latest = time if latest is None else max(latest, time)
