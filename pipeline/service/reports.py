"""What goes wrong in the stream is told three ways: a message, a log line and a metric."""

import logging
from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from connectors.kafka.dead_letters import DeadLetter, set_aside
from connectors.kafka.log import Outgoing, Received
from connectors.kafka.topics import Topics
from connectors.wall_clock import wall_clock
from metering.allocation_messages import Entered, SettingsTaken, SiteDay
from metering.errors import InputError
from metering.frames import Frame
from metering.messages import Event, Record, RunSettings
from metering.service_alarms import RESULT_DISCARDED
from metering.wire import EARLIEST, LATEST, decode_input, decode_output
from pipeline.service import metrics

UNKNOWN_SITE = "(unknown)"
_LONGEST_SITE = 200

_log = logging.getLogger(__name__)


def loss(kind: str, topic: str, partition: int, detail: str, sites: Iterable[str]) -> list[Event]:
    """An event for each site that may have been hit."""
    subject, now = f"{topic}/{partition}", wall_clock()
    metrics.LOSSES.labels(kind).inc()
    _log.error("%s: %s", subject, detail, extra={"kind": kind})
    return [
        Event(site=site, time=now, kind=kind, subject=subject, detail=detail)
        for site in sorted(set(sites)) or [UNKNOWN_SITE]
    ]


def dead_letter(topics: Topics, message: Received, reason: Exception, **marks: bool) -> Outgoing:
    metrics.DEAD_LETTERS.labels(message.topic).inc()
    place = {"topic": message.topic, "partition": message.partition, "offset": message.offset}
    _log.warning("dead letter: %.500s", reason, extra=place)
    words = str(reason) if isinstance(reason, InputError) else f"{type(reason).__name__}: {reason}"
    return set_aside(topics, message, words, getattr(reason, "site", None), **marks)


def stopping_dead_letter(topics: Topics, message: Received, reason: str) -> Outgoing:
    words = f"the site is stopped, and its later messages wait, because this one fails: {reason}"
    return set_aside(topics, message, words, stops_site=True)


def discarded(message: Received, site: str, site_time: int | None) -> Event:
    """A site goes on without a message. The span makes it an exception in the books."""
    times = [site_time or message.sent]
    with suppress(Exception):  # this may be what failed
        if isinstance(frame := decode_input(message.value or b""), Frame) and len(frame.times):
            times = frame.times[[0, -1]].tolist()
    return _discarded(message, site, times)


def discarded_result(letter: DeadLetter, value: bytes) -> Event:
    """The books go on without a result that they could not store.

    Its name or its times may be the very thing that the ledger cannot hold.
    """
    site, times, lost = letter.site[:_LONGEST_SITE], [], "messages"
    with suppress(Exception):
        match decode_output(value):
            case Record(start=start, end=end) | SiteDay(start=start, end=end):
                if _are_times([start, end]):
                    return _discarded(letter, site, [start, end - 1])
            case Entered(entries=entries):
                times, lost = [entry.time for entry in entries], "entries"
            case SettingsTaken() | RunSettings():
                lost = "settings"
    event = _discarded(letter, site, times if _are_times(times) else [letter.sent])
    return replace(event, kind=RESULT_DISCARDED, subject=lost)


def _are_times(times: list[int]) -> bool:
    return bool(times) and all(EARLIEST <= time < LATEST for time in times)


def _discarded(message: Received | DeadLetter, site: str, times: list[int]) -> Event:
    start, end = min(times), max(times)
    return Event(
        site=site,
        time=start,
        kind="message_discarded",
        subject=site,
        detail=f"message {message.offset} of {message.topic}/{message.partition} failed every "
        "time, and was discarded; what it held is not counted",
        span=(start, end + 1),
    )
