"""What the workers sent, to the ledger."""

import time
from collections.abc import Callable, Sequence
from functools import partial

from connectors.kafka.dead_letters import DeadLetter, read_dead_letter
from connectors.kafka.log import Outgoing, Received, send
from metering.allocation_messages import Entered, SettingsTaken
from metering.health import SiteHealth
from metering.messages import Alarm, Live, Output, Settings, Trend
from metering.wire import decode_output
from pipeline.accounts.storing import store
from pipeline.link_watch import LinkWatch
from pipeline.service import metrics, reports
from pipeline.service.isolation import failing
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.archiver import Archiver
from pipeline.sink.dead_letters import WaitingDeadLetters
from pipeline.sink.intake import Intake
from pipeline.sink.read_ahead import ReadAhead
from pipeline.sink.set_aside import SetAside
from pipeline.views.influx import InfluxView
from pipeline.views.records_topic import is_echo

_SAVE_EVERY_S = 1
_SHOW_EVERY_S = 3
_IN_ORDER = SettingsTaken, Entered


class Results:
    def __init__(
        self, intake: Intake, view: InfluxView | None, archiver: Archiver, lifecycle: Lifecycle
    ) -> None:
        self._intake, self._view, self._archiver = intake, view, archiver
        self._lifecycle = lifecycle
        self._watch = LinkWatch(intake.ledger, self._show_health)
        self._unstored = ReadAhead()
        self._dead_letters = WaitingDeadLetters()
        self._set_aside = SetAside(intake.topics)
        self.alarming_dead_letters: list[DeadLetter] | None = None
        """For another thread. None until all dead letters have been read."""
        self.on_stored: Callable[[list[Output]], None] = lambda outputs: None
        self.service_alarms: Callable[[], list[Alarm]] = list
        self._shown_runs: set[tuple[str, str]] = set()

    def run(self) -> None:
        self._lifecycle.retry("ledger", partial(self._watch.assign, lambda site: True))
        saved = shown = 0.0
        while not self._lifecycle.stopping:
            outputs = self._store_all(
                self._unstored.next_batch(self._intake, self._without_dead_letters)
            )
            self.on_stored(outputs)
            settings = self._settings_in_force(outputs)
            if self._view:
                self._view.show(settings)
            if self._intake.losses:
                self._store(self._intake.losses)
            self._watch.observe([*settings, *self._archiver.seen(), *outputs])
            self._lifecycle.retry("ledger", self._watch.tick)
            if time.monotonic() - saved > _SAVE_EVERY_S and self._intake.unsaved:
                self._intake.save()
                saved = time.monotonic()
            if time.monotonic() - shown > _SHOW_EVERY_S:
                self._show()
                shown = time.monotonic()
        if self._intake.unsaved:
            self._intake.save()

    def _without_dead_letters(self, polled: list[Received]) -> list[Received]:
        dead_letters = self._intake.topics.dead_letters
        self._dead_letters.see(one for one in polled if one.topic == dead_letters)
        self._set_aside.see(one for one in polled if one.topic == dead_letters)
        self._lifecycle.retry(
            "ledger (letters)", partial(self._set_aside.store, self._intake.ledger)
        )
        return [one for one in polled if one.topic != dead_letters]

    def _store_all(self, batch: list[Received]) -> list[Output]:
        """Returns what has passed. The rest becomes dead letters."""
        topics, passed, dead_letters = self._intake.topics, [], list[Outgoing]()
        for received in batch:
            try:
                if not is_echo(output := decode_output(received.value or b"")):
                    passed.append((received, output))
            except Exception as reason:
                is_fact = received.topic != topics.live
                dead_letters.append(
                    reports.dead_letter(topics, received, reason, not_stored=is_fact)
                )
        facts = [pair for pair in passed if not isinstance(pair[1], Live | Trend)]
        for (received, output), error in failing(facts, self._store_facts):
            passed = [pair for pair in passed if pair[0] is not received]
            marks = {"not_stored": True, "keeps_order": isinstance(output, _IN_ORDER)}
            dead_letters.append(reports.dead_letter(topics, received, error, **marks))
            if dead_letter := read_dead_letter(dead_letters[-1]):
                self._dead_letters.note_made(dead_letter)
        if dead_letters:
            self._lifecycle.retry("kafka", partial(send, self._intake.cluster, dead_letters))
        return [output for _, output in passed]

    def _store_facts(self, facts: Sequence[tuple[Received, Output]]) -> None:
        in_order = [received for received, output in facts if isinstance(output, _IN_ORDER)]
        for received in in_order:
            self._dead_letters.check_order(received)
        self._store([output for _, output in facts])
        for received in in_order:
            self._dead_letters.note_stored(received)

    def _store(self, outputs: Sequence[Output]) -> None:
        notices = self._lifecycle.retry("ledger", partial(store, self._intake.ledger, outputs))
        self._watch.observe(notices)

    def _settings_in_force(self, stored: list[Output]) -> list[Settings]:
        """From the ledger, which may have refused what the workers took."""
        named = {one.site for one in stored if isinstance(one, SettingsTaken)}
        documents = self._lifecycle.retry("ledger", self._intake.ledger.sites) if named else {}
        return [Settings(site=site, document=documents[site]) for site in named & documents.keys()]

    def _show_health(self, now: int, sites: list[SiteHealth]) -> None:
        if self._view:
            self._view.show_health(now, sites, len(self._dead_letters), self.service_alarms())

    def _show(self) -> None:
        topic = self._intake.topics.dead_letters
        if (span := self._intake.spans.get((topic, 0))) is not None:
            self._dead_letters.forget_before(span.start)
            if not span or self._intake.progress[topic].offsets[0] >= span.stop:
                self.alarming_dead_letters = self._dead_letters.alarming()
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
