"""Input that was refused: a site file, or messages that were set aside."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, TypeAlias

import msgspec

from metering.doubts import SETTINGS_REFUSED
from metering.ledger_messages import TYPED, Doubt
from metering.messages import Alarm, Record
from metering.times import DAY, HOUR
from metering.versions import in_checkpoint, refuse_newer, version_in
from processors.allocation.facts import Span, joined_spans
from processors.books.exceptions.run_month import RunMonth
from processors.books.exceptions.spans import command, listed_span, time_range
from processors.books.facts import StoredSite
from processors.books.refusals import BY_THE_LEDGER
from processors.books.store import Store

_VERSION = 1
SET_ASIDE = "set-aside"
"""A checkpoint, which the sink keeps: a `DeadLetterNote` for each dead letter that waits."""
Content: TypeAlias = Literal["entries", "samples", "settings", "messages"]


class DeadLetterNote(msgspec.Struct, kw_only=True):
    version: int = _VERSION
    site: str
    content: Content
    start: int
    end: int
    """The time that it is about; if that cannot be read, when it was sent."""
    reason: str


def letters_in(store: Store) -> dict[str, DeadLetterNote]:
    stored = msgspec.json.decode(store.checkpoint(SET_ASIDE) or b"{}", type=dict[str, msgspec.Raw])
    found = max((version_in(bytes(note)) for note in stored.values()), default=0)
    refuse_newer("the list of dead letters", in_checkpoint(SET_ASIDE), found, _VERSION)
    return {name: msgspec.json.decode(note, type=DeadLetterNote) for name, note in stored.items()}


class Refused:
    """Of one site."""

    def __init__(self, site: StoredSite) -> None:
        self._site = site
        self._dead_letters = [
            one for one in letters_in(site.store).values() if one.site == site.site
        ]
        self._active = [
            alarm
            for subject in {site.site, BY_THE_LEDGER}
            for alarm in site.store.latest(Alarm, site=site.site, period="", subject=subject)
            if alarm.kind == SETTINGS_REFUSED and alarm.end is None
        ]

    def doubts(self, month: Span) -> Iterator[Doubt]:
        flagged = list(self._flagged(month))
        yield from flagged
        for alarm in sorted(self._active, key=lambda alarm: alarm.subject):
            span = self._within(month, (alarm.start, month[1]))
            if span and not (flagged and alarm.subject == self._site.site):
                hours = self._site.calendar.span("hour", span[1] - 1)[1]
                yield Doubt(
                    site=alarm.site,
                    kind=SETTINGS_REFUSED,
                    subject=alarm.subject,
                    start=span[0],
                    end=hours,
                    detail=f"{alarm.summary}. Correct the file first",
                    remedy=self._recalc((span[0], hours)),
                )
        yield from self._set_aside(month)

    def _flagged(self, month: Span) -> Iterator[Doubt]:
        site, detail = self._site, "a site file was refused, so none of its changes was in force"
        if self._active:
            detail = f"{self._active[0].summary}. Correct the file first"
        days: dict[str, list[Span]] = defaultdict(list)
        for day in site.store.records("day", site.site, None, *month):
            days[day.run] += [(day.start, day.end)] if SETTINGS_REFUSED in day.flags else []
        # The open day has a record only once the site's data pauses.
        since = max(month[0], site.progress.closed - DAY)
        for record in site.store.records("hour", site.site, None, since, month[1]):
            days[record.run] += [(record.start, record.end)] if _is_flagged(record) else []
        for name, spans in sorted(days.items()):
            if site.latest.newest_sum(name):
                continue  # its parts are listed
            run = RunMonth(site, name, month, [], [], {})
            hours = [
                hour
                for span in joined_spans(spans)
                for hour in site.store.records("hour", site.site, name, *span)
                if _is_flagged(hour)
            ]
            for start, end in joined_spans((hour.start, hour.end) for hour in hours):
                volume = sum(
                    h.totals.get(run.quantity, 0.0) for h in hours if start <= h.start < end
                )
                span, beside = self._narrowed(run, (start, end))
                yield run.doubt(SETTINGS_REFUSED, span, volume - beside, detail, self._recalc(span))

    def _narrowed(self, run: RunMonth, hours: Span) -> tuple[Span, float]:
        """To the flagged periods, since the corrected file need not be right for the time before.

        Also gives the volume that is left out.
        """
        site = self._site
        edges = {hours[0], hours[1] - HOUR}
        periods = [
            record
            for start in sorted(edges)
            for record in site.store.records("calc", site.site, run.run, start, start + HOUR)
        ]
        if not (flagged := list(filter(_is_flagged, periods))):
            return hours, 0.0
        span = flagged[0].start, flagged[-1].end
        beside = (record for record in periods if not span[0] <= record.start < span[1])
        return span, sum(record.totals.get(run.quantity, 0.0) for record in beside)

    def _set_aside(self, month: Span) -> Iterator[Doubt]:
        found: dict[Content, list[tuple[Span, str]]] = defaultdict(list)
        for dead_letter in self._dead_letters:
            is_listed = dead_letter.content == "settings" and self._active
            if not is_listed and (
                span := self._within(month, (dead_letter.start, dead_letter.end))
            ):
                found[dead_letter.content].append((span, dead_letter.reason))
        for content, dead_letters in found.items():
            (start, _), reason = min(dead_letters)
            yield Doubt(
                site=self._site.site,
                kind="set_aside",
                subject=content,
                start=start,
                end=max(span[1] for span, _ in dead_letters),
                detail=f"{content} lie among the dead letters, and are not counted: {reason}",
                remedy=command("dead-letters", "replay", "--site", self._site.site),
            )

    def _within(self, month: Span, span: Span) -> Span | None:
        return listed_span(self._site.lifetime, month, span)

    def _recalc(self, span: Span) -> str:
        return command("recalc", "SITE", *time_range(*span, self._site.calendar))


def _is_flagged(record: Record) -> bool:
    return SETTINGS_REFUSED in record.flags and TYPED not in record.flags
