"""A failing message or an unreadable state stops only its own site.

The reference is one plain engine for each site.
"""

import random

import pytest

from metering.messages import Event, Record, Settings
from pipeline.worker import lane
from processors.engine import SiteEngine
from tests.pipeline.kafka.lanes import (
    FAILING,
    break_engine,
    mixed,
    spoil_snapshot,
    two_sites,
    undisturbed,
    with_little_memory,
    with_spoiled_state,
)
from tests.pipeline.kafka.paper_kafka import Death, PaperKafka, worker_starter

start_worker = pytest.fixture(worker_starter)
streams = pytest.fixture(two_sites, scope="module")


def test_a_failure_that_passes_leaves_no_trace(streams, start_worker, monkeypatch):
    expected, kafka = undisturbed(streams["north"]), PaperKafka()
    failures = break_engine(monkeypatch, streams["north"][FAILING], MemoryError(), times=2)
    kafka.produce(*streams["north"])
    assert start_worker(kafka).finish().lifecycle.obstacles() == []
    assert len(failures) == 2
    assert kafka.outputs(Record, repeats=True) == expected
    assert not kafka.outputs(Event)


@pytest.mark.parametrize(("error", "tries"), [(KeyError("plate"), 4), (Death(), 3)])
def test_a_message_that_always_fails_stops_only_its_site(
    error, tries, streams, start_worker, monkeypatch
):
    """It fails once among the frames of its backlog, and then three times alone."""
    kafka, north = PaperKafka(), streams["north"]
    expected = {site: undisturbed(stream) for site, stream in streams.items()}
    before = undisturbed(north[:FAILING])

    def supervised():
        for _ in range(5):
            try:
                return start_worker(kafka).finish()
            except Death:
                continue
        pytest.fail("the workers die for ever")

    with monkeypatch.context() as patch:
        failures = break_engine(patch, north[FAILING], error)
        kafka.produce(*mixed(streams))
        worker = supervised()
        assert len(failures) == tries
        assert kafka.outputs(Record, "south") == expected["south"]
        assert kafka.outputs(Record, "north") == before
        assert kafka.acknowledged == len(mixed(streams))
        assert [text[:19] for text in worker.lifecycle.obstacles()] == ["site north: stopped"]
        (letter,) = kafka.letters()
        assert (letter.site, letter.offset, letter.stops_site) == ("north", 2 * FAILING, True)

        kafka.answer(patch)  # too early
        supervised()
        (again,) = kafka.letters()
        assert again.id != letter.id
    assert start_worker(kafka).finish().lifecycle.obstacles()
    kafka.answer(monkeypatch)
    killed = start_worker(kafka).fetch()
    killed.save()
    assert start_worker(kafka).finish().lifecycle.obstacles() == []
    assert kafka.outputs(Record, "north") == expected["north"]
    assert not kafka.outputs(Event)
    assert not kafka.letters()


def test_a_site_goes_on_without_a_discarded_message(streams, start_worker, monkeypatch):
    kafka, north = PaperKafka(), streams["north"]
    expected = undisturbed(north[:FAILING] + north[FAILING + 1 :])
    break_engine(monkeypatch, north[FAILING], ZeroDivisionError())
    kafka.produce(*north)
    worker = start_worker(kafka).finish()
    kafka.answer(monkeypatch, discard=True)
    assert worker.finish().lifecycle.obstacles() == []
    assert kafka.outputs(Record, repeats=True) == expected
    (event,) = kafka.outputs(Event)
    times = north[FAILING].times
    assert (event.kind, event.span) == ("message_discarded", (times[0], times[-1] + 1))


def test_discarded_settings_mark_the_later_records(streams, start_worker, monkeypatch):
    kafka, (settings, *frames) = PaperKafka(), streams["north"]
    changed = Settings(
        site="north", document=settings.document | {"tags": {"flow": {"unit": "Sm3/h"}}}
    )
    break_engine(monkeypatch, changed, ZeroDivisionError())
    kafka.produce(settings, *frames[:FAILING], changed, *frames[FAILING:])
    worker = start_worker(kafka).finish()
    before = len(kafka.outputs(Record))
    kafka.answer(monkeypatch, discard=True)
    worker.finish()
    later = kafka.outputs(Record)[before:]
    assert later
    assert all("settings_refused" in one.flags for one in later)


def test_a_discarded_message_that_fails_again_does_not_stop_the_site(
    streams, start_worker, monkeypatch
):
    """Its failure costs the engine, while the messages before it are still to be saved."""
    kafka, (settings, *frames) = PaperKafka(), streams["north"]
    kafka.produce(settings, *frames[:FAILING], settings)
    with monkeypatch.context() as patch:
        patch.setattr(SiteEngine, "snapshot", lambda _: 1 / 0)
        worker = start_worker(kafka).finish()
    monkeypatch.setattr(SiteEngine, "refuse", lambda *_: 1 / 0)
    kafka.answer(monkeypatch, discard=True)
    worker.finish()
    assert [letter.reason for letter in kafka.letters()] == []
    kafka.produce(*frames[FAILING:])
    start_worker(kafka).finish()
    assert kafka.outputs(Record) == undisturbed(streams["north"])
    assert [one.kind for one in kafka.outputs(Event)] == ["message_discarded"]


def test_a_state_that_cannot_be_saved_stops_only_its_site(streams, start_worker, monkeypatch):
    kafka, snapshot = PaperKafka(), SiteEngine.snapshot
    kafka.produce(*mixed(streams)[:10])
    with monkeypatch.context() as patch:
        patch.setattr(SiteEngine, "snapshot", lambda e: snapshot(e.site.id == "south" and e))
        start_worker(kafka).finish()
    assert [one.site for one in kafka.letters()] == ["north"]
    kafka.answer(monkeypatch)
    kafka.produce(*mixed(streams)[10:])
    start_worker(kafka).finish()
    for site, stream in streams.items():
        assert kafka.outputs(Record, site) == undisturbed(stream)


@pytest.mark.parametrize("spoil", [spoil_snapshot, lambda value: value[:40]])
def test_unreadable_state_is_rebuilt(spoil, streams, start_worker):
    kafka = with_spoiled_state(streams, start_worker, spoil)
    start_worker(kafka).finish()
    for site, stream in streams.items():
        assert kafka.outputs(Record, site) == undisturbed(stream)
    assert [(one.site, one.kind) for one in kafka.outputs(Event)] == [("north", "state_rebuilt")]


def test_unreadable_state_is_given_up_only_when_somebody_says_so(
    streams, start_worker, monkeypatch
):
    kafka = with_spoiled_state(streams, start_worker, spoil_snapshot)
    kafka.oldest = 4
    worker = start_worker(kafka).finish()
    assert kafka.outputs(Record, "south") == undisturbed(streams["south"])
    assert "state cannot be read" in kafka.letters()[0].reason
    assert not kafka.outputs(Event)
    kafka.answer(monkeypatch, discard=True)
    worker.finish()
    assert [(one.site, one.kind) for one in kafka.outputs(Event)] == [("north", "state_lost")]
    assert kafka.outputs(Record, "north") == undisturbed(streams["north"][:5])


def test_a_stop_that_outlasts_the_retention_is_a_reported_loss(streams, start_worker, monkeypatch):
    kafka = PaperKafka()
    with monkeypatch.context() as patch:
        break_engine(patch, streams["north"][FAILING], KeyError())
        kafka.produce(*mixed(streams))
        worker = start_worker(kafka).finish()
    kafka.oldest = 2 * FAILING + 3
    kafka.answer(monkeypatch)
    worker.finish()
    assert [(one.site, one.kind) for one in kafka.outputs(Event)] == [("north", "input_lost")]
    assert any(one.missing_s for one in kafka.outputs(Record, "north"))


@pytest.mark.parametrize("seed", range(6))
def test_a_stop_among_kills_and_zombies_changes_nothing(seed, streams, start_worker, monkeypatch):
    with_little_memory(monkeypatch)
    monkeypatch.setattr(lane, "STEPS_IN_A_TURN", 5)
    chance, kafka, workers = random.Random(seed), PaperKafka(), []
    expected = {site: undisturbed(stream) for site, stream in streams.items()}
    break_engine(monkeypatch, streams["north"][3], KeyError(), times=chance.randrange(3, 10))
    for message in mixed(streams) + [None] * 10:
        kafka.produce(*filter(None, [message]))
        if not workers or chance.random() < 0.2:
            workers.append(start_worker(kafka))
        worker = chance.choice(workers[-2:]).fetch()
        for _ in range(chance.randrange(12)):
            worker.round()
        if chance.random() < 0.6:
            worker.save()
        if chance.random() < 0.15:
            kafka.answer(monkeypatch)
    for _ in range(5):
        kafka.answer(monkeypatch)
        last = start_worker(kafka).finish()
    assert last.lifecycle.obstacles() == []
    assert {site: kafka.outputs(Record, site) for site in streams} == expected
    assert not kafka.outputs(Event)
