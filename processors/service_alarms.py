"""The alarms on the services themselves: stalls, dead letters, and a failed backup."""

import dataclasses
from collections.abc import Container, Iterable, Sequence

from msgspec.structs import replace

from metering.frames import NO_PROMISE, Frame, Notice
from metering.messages import Alarm
from metering.service_alarms import (
    BACKUP_FAILED,
    NOT_PUBLISHED,
    NOT_STORED,
    SERVICES,
    SET_ASIDE,
    SITE_STOPPED,
    STALLED,
)
from metering.times import HOUR, SECOND
from processors.books.store import Store

SINK, WORKERS = "sink", "workers"
"""The parts that the books depend on."""
_BACKUP = "backup"


class OpenAlarms:
    """Those for stalls and dead letters. Each stands for as long as its cause is seen."""

    def __init__(self, stored: Iterable[Alarm]) -> None:
        self._open = {
            _key(one): one
            for one in stored
            if one.end is None
            and (one.kind in SET_ASIDE or (one.site, one.kind) == (SERVICES, STALLED))
        }

    def all(self) -> list[Alarm]:
        """Another thread may ask."""
        return list(self._open.copy().values())

    def update(
        self,
        causes: Sequence[Alarm],
        stalled: Container[str] | None,
        now: int,
        *,
        dead_letters_read: bool,
    ) -> list[Alarm]:
        """The alarms that end or begin. `stalled` has the parts, or is None if not known yet."""
        seen = {_key(alarm): alarm for alarm in reversed(causes)}
        changes = []
        for key, alarm in list(self._open.items()):
            if alarm.kind == STALLED:
                is_over = stalled is not None and alarm.subject not in stalled
            else:
                is_over = dead_letters_read and key not in seen
            if is_over:
                changes.append(replace(self._open.pop(key), end=max(now, alarm.start)))
        changes += [alarm for key, alarm in seen.items() if key not in self._open]
        self._open = seen | self._open
        return changes


def stall_alarm(part: str, seconds: float, words: str, obstacles: Iterable[str], now: int) -> Alarm:
    """For the workers, or for a part of the sink. The obstacles are the sink's."""
    if part == WORKERS:
        summary = f"No worker meters the frames: {words}."
        advice = "Start a worker. If one runs, its /readyz and its log say what is in its way."
    else:
        summary = sink_stall_summary(obstacles)
        advice = "Fix the cause. If none is named, read the sink's log and restart the sink."
    return Alarm(
        site=SERVICES,
        subject=part,
        kind=STALLED,
        start=now - round(seconds) * SECOND,
        severity="critical" if part in (WORKERS, SINK) else "warning",
        summary=_plain(summary, 1000),
        advice=f"{advice} Nothing is lost while Kafka keeps the messages.",
        evidence={"stalled_s": seconds},
    )


def sink_stall_summary(obstacles: Iterable[str]) -> str:
    """Each loop tells of the same server, and once is enough."""
    causes = {line.partition(": ")[2]: line for line in sorted(obstacles)}
    return _plain(f"The sink has stalled. {'; '.join(causes.values())}.", 1000)


def dead_letter_alarm(site: str, letter: str, reason: str, now: int, *, stops_site: bool) -> Alarm:
    site = _plain(site, 200) or SERVICES
    return Alarm(
        site=site,
        subject=site,
        kind=SITE_STOPPED if stops_site else NOT_STORED,
        start=now,
        severity="critical",
        summary=_plain(f"Dead letter {letter}: {reason}", 1000),
        advice="Remove the cause, as a rule by an upgrade. Then run `welltally dead-letters "
        "replay`. Do it before Kafka's retention ends.",
    )


def not_published_alarm(topic: str, site: str, now: int) -> Alarm:
    """The same one for a whole hour, since an open month is allocated again and again."""
    hour = now // HOUR * HOUR
    return Alarm(
        site=SERVICES,
        subject=site,
        kind=NOT_PUBLISHED,
        start=hour,
        end=hour,
        severity="warning",
        summary=f"An allocation of {site} is too large for the topic {topic}, and is left out.",
        advice="Raise the topic's max.message.bytes. The ledger has the figures, so take those "
        "that were left out from `welltally export allocation`.",
    )


def backup_alarms(store: Store, failure: Exception | None, now: int) -> list[Alarm]:
    """What a backup's result changes. The first failure raises the alarm, and a success ends it."""
    active = [one for one in store.latest(Alarm, site=SERVICES, subject=_BACKUP) if one.end is None]
    if failure is None:
        return [replace(alarm, end=max(now, alarm.start)) for alarm in active]
    if active:
        return []
    return [
        Alarm(
            site=SERVICES,
            subject=_BACKUP,
            kind=BACKUP_FAILED,
            start=now,
            severity="warning",
            summary=f"The backup has failed: {failure}"[:1000],
            advice="The older backups are still there. Remove the cause, and run it again.",
        )
    ]


def edge_stall_frame(site: str, seconds: float, cause: str, end: int) -> Frame:
    """A frame without samples, which raises and ends the alarm for a stall that is over."""
    because = cause and f": {cause[:500]}"
    notice = Notice(
        kind=STALLED,
        subject="edge",
        start=end - round(seconds) * SECOND,
        end=end,
        severity="warning",
        words=f"The edge could send nothing for {seconds / 60:.0f} min{because}.",
        advice="It sends again, and its spool has kept what was collected. Check the link and the "
        "edge's log if this repeats.",
        evidence={"stalled_s": seconds},
    )
    return dataclasses.replace(Frame.of(site, "edge", [], {}, NO_PROMISE), notices=(notice,))


def _key(alarm: Alarm) -> tuple[str, str, str]:
    return alarm.site, alarm.subject, alarm.kind


def _plain(text: str, most: int) -> str:
    """It may quote the very thing that the ledger could not store."""
    return "".join(one if one.isprintable() else " " for one in text[:most])
