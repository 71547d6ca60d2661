"""Edges, workers and sinks as real processes, for the tests and the drill."""

import json
import os
import secrets
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import closing
from functools import partial
from itertools import pairwise
from pathlib import Path

import psutil
import pytest
from kafka import TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import RetriableError

from connectors.influxdb import InfluxSink
from connectors.kafka.log import LogReader, Outgoing, send
from connectors.kafka.topics import Topics, ensure_topics
from connectors.ledger import Ledger
from connectors.ledger.feed import end_of
from metering.wire import encode
from pipeline.views.following import saved_position
from pipeline.views.records_topic import view_name
from tests.command import welltally
from tests.servers import free_port, wait_until
from tests.servers.kafka import Broker

PATIENCE_S = 120


def topic_setting(admin, topic, name):
    found = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
    return found["topic"][topic][name]["value"]


def set_policy(admin, topic, policy):
    admin.alter_configs([ConfigResource("topic", topic, {"cleanup.policy": policy})])
    wait_until(lambda: topic_setting(admin, topic, "cleanup.policy") == policy, "the new policy")


class Service:
    """One process. It keeps its arguments, port and log over `kill` and `start`."""

    def __init__(self, arguments, log, env, http=True, module="pipeline"):
        self.port = free_port() if http else None
        self._arguments = [*map(str, arguments), *(["--http", str(self.port)] if http else [])]
        self._log, self._env, self._module = log, env, module
        self.start()

    def start(self):
        with self._log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", self._module, *self._arguments],
                stdout=output,
                stderr=output,
                env=os.environ | self._env,
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def command(self):
        """Its name, and its options by theirs."""
        return self._arguments[0], dict(pairwise(self._arguments))

    @property
    def running(self):
        return self.process.poll() is None

    @property
    def has_failed(self):
        """An edge that ends because its site file is refused has still sent everything."""
        status = self.process.poll()
        return status == 1 or (status == 2 and "error: the site file of" not in self.log)

    def wait(self, status=0):
        assert self.process.wait(PATIENCE_S) == status, self.log

    def stop(self):
        self.process.terminate()
        self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def get(self, path):
        """Status and text; the status is None while nothing listens."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.read().decode()
        except OSError:
            return None, ""

    def metric(self, name):
        """The sum of the series that begin with `name`; None if there is none."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        return sum(float(line.rpartition(" ")[2]) for line in lines) if lines else None

    def listening(self):
        """The TCP addresses that the process listens at."""
        found = psutil.Process(self.process.pid).net_connections("tcp")
        return {f"{one.laddr.ip}:{one.laddr.port}" for one in found if one.status == "LISTEN"}

    def until(self, condition, what):
        """Wait, but not for a process that has ended."""

        def met():
            assert self.running, self.log
            return condition()

        return wait_until(met, what, PATIENCE_S)

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, f"{self._arguments[0]} to be ready")
        return self


class Deployment:
    """Services on one broker, under a prefix of their own. Closing it kills what still runs."""

    def __init__(self, broker, folder, partitions=4):
        self.broker, self.folder = broker, folder
        self.topics = Topics(f"t{secrets.token_hex(4)}", partitions)
        self.data = folder / "sink"
        self.services = []
        self.env = {
            "WELLTALLY_KAFKA": broker.address,
            "WELLTALLY_PREFIX": self.topics.prefix,
            "WELLTALLY_PARTITIONS": str(partitions),
            "WELLTALLY_SESSION_SECONDS": "6",
        }

    def start(self, *arguments, env=None, **how):
        log = self.folder / f"{arguments[0]}-{len(self.services)}.log"
        self.services.append(Service(arguments, log, self.env | (env or {}), **how))
        return self.services[-1]

    def edge(self, site, *options, **how):
        return self.start("edge", site, "--data", self.folder / "edge", *options, **how)

    def worker(self, *options, **how):
        return self.start("worker", *options, **how)

    def sink(self, *options, **how):
        return self.start("sink", "--data", self.data, *options, **how)

    def command(self, *arguments, status=0):
        return welltally(*arguments, status=status, env=self.env)

    def dead_letters(self):
        listed = self.command("dead-letters", "list").stdout
        return [json.loads(line) for line in listed.splitlines()]

    def create_topics(self):
        with closing(self.broker.cluster.admin()) as admin:
            return ensure_topics(admin, self.topics)

    def send(self, *messages):
        """To the frames topic: messages, or pairs of a key and bytes."""
        pairs = [m if isinstance(m, tuple) else (m.site.encode(), encode(m)) for m in messages]
        send(self.broker.cluster, [Outgoing(self.topics.frames, *pair) for pair in pairs])

    def read(self, topic):
        with closing(LogReader(self.broker.cluster)) as reader:
            spans = reader.spans(self._places(topic))
            return [message for place in spans for message in reader.read(*place, spans[place])]

    def delete_head(self, topic):
        """As retention does: all that the topic holds now is gone.

        A changelog loses its head only under a wrong cleanup policy, so it has one meanwhile.
        """
        everything = {TopicPartition(*place): -1 for place in self._places(topic)}
        with closing(self.broker.cluster.admin()) as admin:
            if topic != self.topics.worker_state:
                admin.delete_records(everything)
                return
            set_policy(admin, topic, "delete")
            admin.delete_records(everything)
            set_policy(admin, topic, "compact")

    def drain(self, *, sink=True):
        """Wait until the workers, and then the sink, have committed all that is in Kafka.

        The sink's views must then have all that is in its ledger.
        """
        topics = self.topics
        self.wait_for(topics.worker_group, topics.frames)
        if sink:
            stored = topics.frames, topics.records, topics.events, topics.live
            self.wait_for(topics.sink_group, *stored)
        for service in self.services:
            if sink and service.running and service.command[0] == "sink":
                self._drain_views(service)

    def wait_for(self, group, *topics):
        """Until the group has committed all that these topics hold, one after the other."""
        with (
            closing(self.broker.cluster.admin()) as admin,
            closing(LogReader(self.broker.cluster)) as reader,
        ):

            def caught_up(topic):
                for service in self.services:
                    assert not service.has_failed, service.log
                spans = reader.spans(self._places(topic))
                try:
                    done = admin.list_group_offsets(group)[group]
                except RetriableError:  # a new broker is still making its topic of offsets
                    return False
                return all(
                    not span or (place in done and done[place].offset >= span.stop)
                    for place, span in spans.items()
                )

            for topic in topics:
                wait_until(partial(caught_up, topic), f"{group} to read {topic}", PATIENCE_S)

    def _drain_views(self, sink):
        _, options = sink.command
        views = [view_name(self.topics.records)]
        if "--influx" in options:
            with InfluxSink(
                options["--influx"], options.get("--influx-bucket", "welltally")
            ) as one:
                views.append(one.name)
        with Ledger.open(Path(options["--data"]), options.get("--database")) as ledger:
            end = end_of(ledger)

            def has_all(view):
                at = saved_position(ledger, view)
                return at and at.number >= end.number and at.serial >= end.serial

            sink.until(lambda: all(map(has_all, views)), "the views to follow the ledger")

    def close(self):
        for service in self.services:
            service.kill()

    def _places(self, topic):
        count = 1 if topic == self.topics.dead_letters else self.topics.partitions
        return [(topic, partition) for partition in range(count)]


@pytest.fixture
def deployment(kafka, tmp_path):
    with closing(Deployment(kafka, tmp_path)) as deployment:
        yield deployment


@pytest.fixture
def lone_deployment(tmp_path):
    """With a broker of its own, which the test may stop."""
    with Broker(tmp_path / "kafka") as broker, closing(Deployment(broker, tmp_path)) as deployment:
        yield deployment
