"""Fitting what we send into the largest message that a cluster takes."""

from collections.abc import Iterator
from dataclasses import replace

from msgspec.structs import replace as changed

from metering.allocation_messages import Entries
from metering.errors import InputError
from metering.frames import NO_PROMISE, Frame
from metering.messages import Input, Settings
from metering.wire import MAX_MESSAGE_BYTES, UndecodableError, decode_input, encode

DEFAULT_LIMIT = 2**20
"""Just under Kafka's own default."""
_ENVELOPE_BYTES = 16 * 2**10
"""For the key, the headers, Kafka's framing, and a compression that gains nothing."""


def room_in(limit: int) -> int:
    """The longest value that is sure to pass a topic with this `max.message.bytes`."""
    return limit - _ENVELOPE_BYTES


def check_settings_fit(settings: Settings, limit: int) -> None:
    size, room = len(encode(settings)), min(room_in(limit), MAX_MESSAGE_BYTES)
    if size > room:
        other_way = ", or raise --kafka-max-message-bytes" if size <= MAX_MESSAGE_BYTES else ""
        raise InputError(
            f"the settings of site {settings.site} take {size:,} bytes, and a message holds "
            f"{room:,}; divide the site{other_way}"
        )


def in_parts(payload: bytes, limit: int) -> list[bytes]:
    """A message for the frames topic, as one or more that fit and together say the same."""
    if len(payload) <= (room := min(room_in(limit), MAX_MESSAGE_BYTES)):
        return [payload]
    try:
        return list(_parts(decode_input(payload, of_any_size=True), room))
    except UndecodableError:
        if len(payload) <= room_in(limit):
            return [payload]  # the workers make it a dead letter, and the site goes on
        raise InputError(
            f"a message of {len(payload):,} bytes cannot be divided, and waits with all after it; "
            f"raise --kafka-max-message-bytes to {len(payload) + _ENVELOPE_BYTES}"
        ) from None


def _parts(message: Input, room: int) -> Iterator[bytes]:
    if len(payload := encode(message)) <= room:
        yield payload
    else:
        for half in _halves(message):
            yield from _parts(half, room)


def _halves(message: Input) -> tuple[Input, Input]:
    if isinstance(message, Frame):
        # Only the second half may promise that all before the clock has been sent.
        first = replace(message, clock=None if message.clock is None else NO_PROMISE)
        if at := len(message.times) // 2:
            return first.part(0, at), message.part(at)
        if at := len(message.notices) // 2:
            notices = message.notices
            return replace(first, notices=notices[:at]), replace(message, notices=notices[at:])
    if isinstance(message, Entries):
        if not message.notices and (at := len(message.entries) // 2):
            entries = message.entries
            return changed(message, entries=entries[:at]), changed(message, entries=entries[at:])
        if len(message.notices) == 1 and (at := len(message.notices[0].entries) // 2):
            (notice,) = message.notices
            early, late = notice.entries[:at], notice.entries[at:]
            rest = changed(notice, entries=late, time=late[0].time)
            return (
                changed(message, notices=(changed(notice, entries=early),)),
                changed(message, entries=(), notices=(rest,)),
            )
    raise UndecodableError("it has no halves")
