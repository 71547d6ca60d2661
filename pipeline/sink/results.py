"""What the workers sent, to the ledger."""

import time
from functools import partial

from connectors.influxdb import SiteHealth
from connectors.kafka.log import Received, send
from metering.allocation_messages import SettingsTaken
from metering.errors import InputError
from metering.messages import Live, Output, Settings, Trend
from metering.wire import decode_output
from pipeline.accounts.storing import store
from pipeline.link_watch import LinkWatch
from pipeline.service import metrics, reports
from pipeline.service.life import Life
from pipeline.sink.archiver import Archiver
from pipeline.sink.intake import Intake
from pipeline.views.influx import InfluxView
from pipeline.views.records_topic import is_echo

_SAVE_EVERY_S = 1
_SHOW_EVERY_S = 3


class Results:
    def __init__(
        self, intake: Intake, view: InfluxView | None, archiver: Archiver, life: Life
    ) -> None:
        self._intake, self._view, self._archiver, self._life = intake, view, archiver, life
        self._watch = LinkWatch(intake.ledger, self._show_health)
        self._dead_letters: dict[bytes | None, int] = {}
        """The offset of each that is waiting."""
        self._shown_runs: set[tuple[str, str]] = set()

    def run(self) -> None:
        self._life.persist("ledger", partial(self._watch.assign, lambda site: True))
        saved = shown = 0.0
        while not self._life.stopping:
            outputs = self._decode(self._intake.poll())
            taken = (one for one in outputs if isinstance(one, SettingsTaken))
            settings = [Settings(site=one.site, document=one.document) for one in taken]
            if self._view:
                self._view.show(settings)
            self._store([*outputs, *self._intake.losses])
            self._watch.observe([*settings, *self._archiver.seen(), *outputs])
            self._life.persist("ledger", self._watch.tick)
            if time.monotonic() - saved > _SAVE_EVERY_S and self._intake.unsaved:
                self._intake.save()
                saved = time.monotonic()
            if time.monotonic() - shown > _SHOW_EVERY_S:
                self._show()
                shown = time.monotonic()
        if self._intake.unsaved:
            self._intake.save()

    def _decode(self, batch: list[Received]) -> list[Output]:
        topics, outputs, letters = self._intake.topics, [], []
        for received in batch:
            if received.topic != topics.dead_letters:
                try:
                    output = decode_output(received.value or b"")
                    outputs += [] if is_echo(output) else [output]
                except InputError as reason:
                    letters.append(reports.dead_letter(topics, received, reason))
            elif received.value is None:
                self._dead_letters.pop(received.key, None)
            else:
                self._dead_letters[received.key] = received.offset
        if letters:
            self._life.persist("kafka", partial(send, self._intake.cluster, letters))
        return outputs

    def _store(self, outputs: list[Output]) -> None:
        if kept := [output for output in outputs if not isinstance(output, Live | Trend)]:
            notices = self._life.persist("ledger", partial(store, self._intake.ledger, kept))
            self._watch.observe(notices)

    def _show_health(self, now: int, sites: list[SiteHealth]) -> None:
        if self._view:
            self._view.show_health(now, sites, len(self._dead_letters))

    def _show(self) -> None:
        topic = self._intake.topics.dead_letters
        expired = self._intake.spans.get((topic, 0), range(0)).start
        self._dead_letters = {key: at for key, at in self._dead_letters.items() if at >= expired}
        metrics.DEAD_LETTERS_WAITING.labels(topic).set(len(self._dead_letters))
        ages = {
            (health.site, run): age
            for health in self._watch.health()
            for run, age in health.data_age_s.items()
        }
        for labels in self._shown_runs - ages.keys():
            metrics.DATA_AGE.remove(*labels)
        for labels, age in ages.items():
            metrics.DATA_AGE.labels(*labels).set(age)
        self._shown_runs = set(ages)
