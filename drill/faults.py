"""The faults. Each begins while data flows, checks that it was felt, and ends when data flows."""

import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace

from kafka import TopicPartition

from connectors.influxdb.server import Server
from connectors.kafka.log import LogReader, Outgoing, send
from connectors.kafka.topics import partition_of
from drill.load import ALLOCATING_SITES, LOSING_SITE, SITES
from metering.frames import Frame
from metering.times import DAY
from metering.wire import decode_input, encode
from pipeline.service.reports import UNKNOWN_SITE
from tests.servers.services import set_policy


def kill_services(field):
    """The worker, the sink and an edge in any order; now and then one again while it starts."""
    chance, before = field.chance, field.kills
    site = chance.choice(ALLOCATING_SITES)
    victims = {"worker": field.worker, "sink": field.sink, f"edge {site}": field.edges[site]}
    order = chance.sample(list(victims), len(victims))
    time.sleep(chance.uniform(0, 2))
    if chance.random() < 0.4:
        order.append(chance.choice(order))
    for at, name in enumerate(order):
        time.sleep(chance.uniform(0, 0.3 if at < len(victims) else 4))
        field.kill(victims[name])
        victims[name].start()
    field.survive(f"SIGKILL of {', '.join(order)}", field.kills - before)


def kill_run(field):
    field.start_run()
    time.sleep(field.chance.uniform(0, 1.5))
    field.kill(field.run)
    field.survive("SIGKILL of `welltally run`")


def rescale(field):
    workers = [field.worker, field.deployment.worker(), field.deployment.worker()]
    for worker in workers[1:]:
        worker.until(lambda one=worker: one.metric("welltally_messages_total") is not None, "work")
    field.survive("one worker became three")
    field.worker, *leaving = field.chance.sample(workers, len(workers))
    for worker in leaving:
        worker.stop()
    field.survive("three workers became one")


def freeze_worker(field):
    zombie = field.worker
    joined = zombie.log.count('"partitions"')
    zombie.freeze()
    successor = field.deployment.worker()
    field.flowing()
    zombie.thaw()
    zombie.until(lambda: zombie.log.count('"partitions"') > joined, "the woken worker to join")
    field.flowing()
    successor.stop()
    field.survive("a worker was frozen until another had its partitions, and woke")


def second_sink(field):
    """A standby with an empty folder takes over from a killed sink; then one from a frozen sink.

    The first folder must end without a hole, although another was filled for a while.
    """

    def stands_by(sink):
        sink.until(lambda: "standby:" in sink.get("/readyz")[1], "the sink to stand by")

    first, other = field.sink, field.start_sink(field.folder / "other-volume")
    stands_by(other)
    field.flowing()
    field.kill(first)
    field.flowing()
    first.start()
    stands_by(first)
    other.stop()
    field.survive("a standby on another volume took over from a killed sink, and handed back", 2)

    twin = field.start_sink(field.data)
    stands_by(twin)
    time.sleep(field.chance.uniform(0, 2))
    first.freeze()
    field.flowing()
    first.thaw()
    stands_by(first)
    twin.stop()
    field.survive("a sink was frozen until a standby on its volume took over, and woke")


def stop_kafka(field, seconds):
    site = field.chance.choice(ALLOCATING_SITES)
    edge = field.edges[site]
    field.broker.stop(kill=True)
    time.sleep(seconds / 2)
    spooled = edge.until(lambda: edge.metric("welltally_spool_messages"), "the spool to fill")
    field.kill(edge)
    edge.start()
    time.sleep(seconds / 2)
    edge.until(lambda: (edge.metric("welltally_spool_messages") or 0) > spooled, "more to spool")
    waiting = sum(one.metric("welltally_spool_messages") for one in field.edges.values())
    field.broker.start()
    field.survive(
        f"Kafka was killed and away for {seconds} s, with SIGKILL of edge {site} meanwhile; "
        f"{waiting:,.0f} messages were spooled",
        faults=2,
    )


def stop_stores(field, seconds):
    field.influx_server.stop()
    _complains(field.sink, "influxdb")
    field.postgres.stop()
    time.sleep(seconds)
    field.influx_server.start()
    _complains(field.sink, "ledger")
    field.postgres.start()
    field.survive(f"InfluxDB and PostgreSQL were killed and away for {seconds} s", faults=2)


def stop_pager(field):
    """Until a critical alarm waits for it; and the sink is killed with that alarm in hand."""

    def critical():
        return sum(one.severity == "critical" for one in field.ledger.alarms())

    field.pager.stop()
    before = critical()
    field.until(lambda: critical() > before, "a critical alarm")
    field.sink.until(lambda: "notify (" in field.sink.get("/readyz")[1], "/readyz to name it")
    field.kill(field.sink)
    field.sink.start()
    field.flowing()
    field.pager.start()
    field.survive("the receiver of alarms was away, with SIGKILL of the sink meanwhile", faults=2)


def kill_while_paging(field):
    """The receiver has the message, and the sink dies before it can note that."""
    killed = threading.Event()

    def kill(path):
        if path == "/sink" and not killed.is_set():
            field.kill(field.sink)
            killed.set()

    field.pager.before_answer = kill
    field.until(killed.is_set, "a message about an alarm")
    field.pager.before_answer = None
    field.sink.start()
    field.survive("SIGKILL of the sink while it sent an alarm")


def fill_disk(field):
    """The spools, the archive and the ledger of `welltally run` lie on it."""
    field.start_run()
    edges = list(field.edges.values())
    with ExitStack() as stack:
        # An open reader makes a spool's write-ahead log grow, where it would use old room again.
        for site in SITES:
            spool = stack.enter_context(field.spool(site))
            spool.execute("BEGIN")
            spool.execute("SELECT * FROM positions").fetchall()
        how = stack.enter_context(field.disk.full([*edges, field.sink, field.run]))
        field.run.wait(status=1)
        assert "Traceback" not in field.run.log, field.run.log
        for edge in edges:
            _complains(edge, "spool")
        _complains(field.sink, "archive")
    field.start_run()
    field.run.stop()
    field.survive(f"the disk of edges, sink and `run` was full ({how})")


def send_bad_messages(field):
    frame = next(frame for _, frame in _recent_frames(field) if frame.site == "north")
    wrong = replace(frame, values=frame.values * 2, times=frame.times + 60_000 * DAY)
    poison = {
        "neither a packed frame nor JSON": (b"north", b"\xff" + field.chance.randbytes(200)),
        "frame": (b"north", encode(frame)[:-9]),
        "over a day beyond": wrong,
        "key is not its site": (b"south", encode(frame)),
        "larger than 1,000,000 bytes": (b"north", bytes(1_500_000)),
        "format version 2": (b"north", b'{"type": "frame", "version": 2, "site": "north"}'),
    }
    field.deployment.send(*poison.values())
    field.flowing()
    letters = [one for one in field.deployment.dead_letters() if one["site"] != LOSING_SITE]
    assert len(letters) == len(poison), letters
    for reason in poison:
        assert any(reason in letter["reason"] for letter in letters), (reason, letters)
    field.survive("poison, oversized and newer messages became dead letters", len(poison))


def send_duplicates(field):
    """As a sender repeats them; and frames once more, from a producer that does not number them."""
    topics, frames = field.topics, _recent_frames(field)
    repeats = [received for received, _ in frames]
    for topic in (topics.records, topics.events):
        repeats += _recent(field, topic)
    send(field.broker.cluster, [Outgoing(m.topic, m.key, m.value, m.headers) for m in repeats])
    relayed = [replace(frame, source="relay") for _, frame in frames]
    field.deployment.send(*relayed)
    field.reports |= {(frame.site, "late_samples", "relay") for frame in relayed}
    field.survive(f"{len(repeats) + len(relayed)} messages came twice")


def conflict_in_influxdb(field):
    """Its cure fills InfluxDB afresh, which would hide what an earlier fault had lost there."""

    def replace_records(*lines):
        field.sink.freeze()
        field.influx.query("DROP MEASUREMENT record")
        if lines:
            with closing(Server(field.influx.url, field.influx.bucket, "")) as server:
                assert not server.write(lines)
        field.sink.thaw()

    now = field.collected("north")
    replace_records(*(f'record oil_sm3="text" {1000 * time}' for time in (now, now + 7 * DAY)))
    field.until(lambda: "field type conflict" in field.sink.log, "the sink to report the conflict")
    field.flowing()
    replace_records()
    field.deployment.command("rebuild", *field.stores, *field.influx.options)
    field.survive("a field type conflict in InfluxDB was reported, and cured by `rebuild`")


def lose_worker_state(field):
    """While Kafka still has all the input."""
    topics = field.topics
    field.worker.stop()
    field.deployment.delete_head(topics.worker_state)
    with closing(LogReader(field.broker.cluster, topics.worker_group)) as reader:
        field.reports |= {
            (UNKNOWN_SITE, "state_rebuilt", f"{topics.frames}/{number}")
            for number in range(topics.partitions)
            if reader.committed(topics.frames, number)
        }
    field.worker.start()
    field.survive("the oldest messages of the workers' state were deleted")


def lose_input_then_state(field):
    """Retention overtakes worker and sink; and then the state has no input to be rebuilt from."""
    topics, edge = field.topics, field.edges[LOSING_SITE]
    number = partition_of(LOSING_SITE.encode(), topics.partitions)
    assert [partition_of(site.encode(), topics.partitions) for site in SITES].count(number) == 1
    subject, changelog = f"{topics.frames}/{number}", topics.worker_state

    with closing(field.broker.cluster.admin()) as admin:
        field.worker.stop()
        field.sink.stop()
        sent = edge.metric("welltally_messages_total")
        edge.until(lambda: edge.metric("welltally_messages_total") > sent + 30, "frames to lose")
        admin.delete_records({TopicPartition(topics.frames, number): -1})
        field.worker.start()
        field.sink.start()
        field.reports.add((LOSING_SITE, "input_lost", subject))
        field.survive(f"input of {LOSING_SITE} was lost to retention")

        field.worker.stop()
        set_policy(admin, changelog, "delete")
        admin.delete_records({TopicPartition(changelog, number): -1})
        set_policy(admin, changelog, "compact")
    worker = field.worker
    worker.start()
    worker.until(lambda: worker.metric("welltally_dead_letters_total"), "frames to be set aside")
    edge.stop()
    edge.start()
    field.reports.add((UNKNOWN_SITE, "state_lost", subject))
    field.survive(f"the state of {LOSING_SITE} was lost, with the input to rebuild it")


def _complains(service, part):
    service.until(lambda: f"{part}: " in service.get("/readyz")[1], f"/readyz to name the {part}")


def _recent(field, topic):
    with closing(LogReader(field.broker.cluster)) as reader:
        spans = reader.spans((topic, number) for number in range(field.topics.partitions))
        return [one for place, span in spans.items() for one in reader.read(*place, span[-40:])]


def _recent_frames(field):
    """Of the edges, as Kafka holds them and decoded."""
    sent = [one for one in _recent(field, field.topics.frames) if one.headers]
    decoded = [
        (one, decode_input(one.value)) for one in sent if one.key.decode() in ALLOCATING_SITES
    ]
    return [(one, frame) for one, frame in decoded if isinstance(frame, Frame) and frame.tags]
