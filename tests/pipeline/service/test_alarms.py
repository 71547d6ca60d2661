"""Stalls and messages that were set aside reach the ledger, and clear by themselves."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka.errors import KafkaTimeoutError

from connectors.kafka.dead_letters import read_dead_letter, set_aside
from connectors.kafka.log import Received
from connectors.ledger import Ledger
from connectors.notify.receivers import Receiver
from connectors.notify.routes import Route
from connectors.spool import Spool
from connectors.wall_clock import wall_clock
from metering.messages import Alarm, Live, Record
from metering.wire import decode_input, encode
from pipeline.accounts.storing import store
from pipeline.edge.sender import Outbox
from pipeline.edge.stalls import SendingWatch
from pipeline.service.isolation import failing
from pipeline.service.lifecycle import StoppedError
from pipeline.sink.ledger_watch import LedgerWatch
from pipeline.sink.read_ahead import ReadAhead
from pipeline.sink.service_alarms import ServiceAlarms
from pipeline.sink.views import InfluxLoops
from pipeline.sink.workers_backlog import WorkersBacklog
from pipeline.worker.watchdog import Watchdog
from processors.books.exceptions.listing import exceptions_of
from processors.engine import SiteEngine
from tests.pipeline.kafka.paper_kafka import PaperKafka
from tests.pipeline.kafka.sites import messages_of, simulated
from tests.pipeline.service.test_progress import Clock, life_with


@pytest.fixture
def ledger(tmp_path):
    with Ledger.open(tmp_path) as ledger:
        yield ledger


def told(ledger):
    return [(one.site, one.subject, one.kind, one.end is None) for one in ledger.alarms()]


def watch_for(seconds, clock, alarms, each_time=lambda: None):
    for _ in range(seconds // 5):
        clock.now += 5
        each_time()
        alarms.look()


def test_frames_that_no_worker_takes_raise_an_alarm(ledger):
    kafka, clock = PaperKafka(), Clock()
    backlog = WorkersBacklog(kafka, kafka.topics, 1)

    def started():
        alarms = ServiceAlarms(ledger, life_with(clock), clock)
        alarms.workers_backlog = backlog
        return alarms

    watch_for(100, clock, alarms := started())
    kafka.append(kafka.topics.frames, b"north", b"frame")

    def live_values():
        backlog.observe([Live(site="north", time=min(clock.now, 200), tags={}, rates={})])

    watch_for(150, clock, alarms, live_values)  # no checkpoint; after 200 s, only repeats
    assert told(ledger) == []
    watch_for(20, clock, alarms, live_values)
    assert told(ledger) == [("(services)", "workers", "service_stalled", True)]
    assert "t.frames/0" in ledger.alarms()[0].summary

    watch_for(100, clock, alarms := started())
    assert told(ledger) == [("(services)", "workers", "service_stalled", True)]
    kafka.acknowledged = 1
    watch_for(5, clock, alarms)
    assert told(ledger) == [("(services)", "workers", "service_stalled", False)]


def test_a_stall_while_the_ledger_is_away_is_written_afterwards(ledger, monkeypatch):
    lifecycle = life_with(clock := Clock())
    alarms = ServiceAlarms(ledger, lifecycle, clock)
    lifecycle.progress.report("results")
    lifecycle.trouble("ledger", "no answer")

    def away(messages):
        raise ConnectionError

    with monkeypatch.context() as patch:
        patch.setattr(ledger, "write", away)
        watch_for(70, clock, alarms)
    lifecycle.progress.report("results")
    watch_for(5, clock, alarms)
    assert told(ledger) == [("(services)", "sink", "service_stalled", False)]
    assert "ledger: no answer" in ledger.alarms()[0].summary


def test_an_influxdb_that_is_away_from_the_start_raises_an_alarm(ledger):
    """No live value comes, so only the loop that follows the ledger can show the stall."""
    lifecycle = life_with(clock := Clock())
    alarms = ServiceAlarms(ledger, lifecycle, clock)

    def away(*_):
        raise ConnectionError("no answer")

    def wait_and_stop(_):
        watch_for(70, clock, alarms)
        raise StoppedError

    influx = SimpleNamespace(name="influxdb/a", show_handling=lambda _: None, write_health=away)
    loops, lifecycle.sleep = InfluxLoops(None, ledger, influx, lifecycle), wait_and_stop
    loops.view.show_health(0, [])
    with pytest.raises(StoppedError):
        loops.follow_ledger()
    assert told(ledger) == [("(services)", "influxdb", "service_stalled", True)]


def test_people_are_told_directly_while_the_ledger_is_away(ledger, monkeypatch, caplog):
    lifecycle, sent = life_with(clock := Clock()), []

    def send(receiver, letter):
        sent.append((receiver.place, clock.now))
        assert letter.body.count("no answer") == 1
        if len(sent) == 1:
            raise ConnectionError

    def away(messages):
        raise ConnectionError

    monkeypatch.setattr(Receiver, "send", send)
    pager, partner = (Receiver("json://127.0.0.1/", place) for place in ("pager", "partner"))
    pager.routes = [Route(sites=("*",), severities=("critical",))]
    partner.routes = [Route(sites=("south",), severities=("critical",))]
    alarms = ServiceAlarms(ledger, lifecycle, clock)
    watch = LedgerWatch([pager, partner], 100, alarms.untold_stall, clock)
    lifecycle.progress.report("results")
    for part in ("ledger", "ledger (turn)"):
        lifecycle.trouble(part, "no answer")
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "write", away)
        watch_for(200, clock, alarms, watch.look)
    watch_for(200, clock, alarms, watch.look)  # now the ledger has the alarm
    assert sent == [("pager", 70), ("pager", 75), ("pager", 175)]

    assert "no receiver is told" not in caplog.text
    LedgerWatch([partner], 100, alarms.untold_stall)
    assert "no receiver is told" in caplog.text


@pytest.mark.servers
def test_a_stall_that_stands_is_renewed_for_grafana(ledger, influxdb):
    lifecycle = life_with(clock := Clock())
    alarms, sink = ServiceAlarms(ledger, lifecycle, clock), influxdb.sink()
    lifecycle.progress.report("results")
    watch_for(60, clock, alarms)
    sink.write_health(wall_clock(), [], 0, alarms.active())
    (row,) = sink.query('SELECT active, "site" FROM alarm_state')
    assert (row["site"], row["active"]) == ("(services)", 1)
    assert sink.query("SELECT * FROM link") == []  # it is not offered as a site


@pytest.mark.parametrize(
    ("mark", "kind"), [("stops_site", "site_stopped"), ("not_stored", "not_stored")]
)
def test_a_letter_is_an_alarm_and_an_exception_while_it_waits(mark, kind, ledger, tmp_path):
    engine = SiteEngine(views=False)
    messages = messages_of(simulated(tmp_path, duration="3 min"))
    store(ledger, [one for message in messages for one in engine.apply(message)])
    assert ledger.latest(Record)
    message = Received("t.frames", 0, 7, b"north", b"", (), 0)
    letter = read_dead_letter(set_aside(PaperKafka().topics, message, "bad\0text", **{mark: True}))
    lifecycle = life_with(clock := Clock())

    def look(letters):
        alarms = ServiceAlarms(ledger, lifecycle, clock)
        alarms.dead_letters = lambda: letters
        alarms.look()
        return [
            one.doubt.remedy for one in exceptions_of(ledger, "north") if one.doubt.kind == kind
        ]

    assert look([letter]) == look(None) == ["welltally dead-letters replay --site north"]
    assert ledger.alarms()[0].summary == "Dead letter frames-0-7: bad text"
    assert look([]) == []
    assert told(ledger) == [("north", "north", kind, False)]


def test_an_edge_tells_of_a_stall_when_it_can_send_again(tmp_path):
    lifecycle, engine = life_with(clock := Clock()), SiteEngine()
    list(engine.apply(messages_of(simulated(tmp_path, duration="1 min"))[0]))
    with closing(Spool(tmp_path / "spool")) as spool:
        box, watch = Outbox("north", spool), SendingWatch(lifecycle, clock)
        edge = SimpleNamespace(look=lambda: watch.look([box]))
        watch_for(100, clock, edge)
        spool.append([b"frame"], {})
        watch_for(100, clock, edge, lambda: setattr(box, "sent", clock.now // 20))
        assert lifecycle.obstacles() == []
        lifecycle.trouble("kafka", "no answer")
        watch_for(120, clock, edge)
        assert "stalled: work waits in the spool of north" in lifecycle.obstacles()[1]
        lifecycle.recovered("kafka")
        box.sent += 1
        watch_for(10, clock, edge)
        assert lifecycle.obstacles() == []
        _, told_later = spool.oldest(10**6)
    (alarm,) = engine.apply(decode_input(told_later.payload))
    assert isinstance(alarm, Alarm)
    assert alarm.summary == "The edge could send nothing for 2 min: no answer."
    assert alarm.end - alarm.start == 120 * 10**6


def test_only_a_message_that_fails_alone_is_blamed():
    done = []

    def act(items):
        done.extend([1 / item for item in items])

    assert [item for item, _ in failing([1, 2, 0, 4, 0], act)] == [0, 0]
    assert done == [1, 0.5, 0.25]
    with pytest.raises(ZeroDivisionError):
        list(failing([1, 2], lambda items: 1 / 0))


def test_the_sink_stores_a_live_site_ahead_of_a_backlog():
    kafka, turns = PaperKafka(), ReadAhead()
    for site in [b"replay"] * 5000 + [b"live"]:
        kafka.append("records", site, encode(Live(site="s", time=0, tags={}, rates={})))
    turns.add(kafka.log("records"))
    taken = [one.offset for one in turns.take()]
    first = len(taken) - 1
    assert first < 1000
    assert taken == [5000, *range(first)]
    assert turns.first_offsets() == {("records", 0): first}
    while turns:
        taken += [one.offset for one in turns.take()]
    assert taken[first + 1 :] == list(range(first, 5000))


def test_a_worker_outside_its_group_is_not_ready_and_then_ends():
    lifecycle, answers = life_with(Clock()), []

    def is_member():
        if answers[-1] is None:
            raise KafkaTimeoutError
        return answers[-1]

    def look(answer, times):
        answers.append(answer)
        return [watchdog.feed() or watchdog.look() for _ in range(times)][-1]

    watchdog = Watchdog(lifecycle, is_member)
    assert [look(False, 1), look(None, 100), lifecycle.obstacles()] == [None, None, []]
    assert look(False, 1) is None
    assert "not in its group" in lifecycle.obstacles()[0]
    assert [look(True, 1), lifecycle.obstacles()] == [None, []]
    assert look(False, 25) == "it cannot join its group"
    look(True, 1)
    assert [watchdog.look() for _ in range(12)][-2:] == [None, "its loop is stuck"]
