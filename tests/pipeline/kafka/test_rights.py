"""Client certificates, and exactly the ACLs that the manual lists, on Kafka's own authorizer."""

import re
import subprocess
from contextlib import closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from connectors.archive import Archive
from connectors.kafka import least_rights, rights
from connectors.kafka.dead_letters import set_aside
from connectors.kafka.log import LogReader, Received, send
from connectors.kafka.producer import Producer
from connectors.kafka.rights import Right
from connectors.kafka.topics import Topics, ensure_topics
from connectors.ledger import Ledger
from connectors.spool import Spool
from metering.errors import InputError
from metering.messages import Pause, Settings
from pipeline.commands import retire
from pipeline.commands.kafka_options import KafkaOptions
from pipeline.edge.sender import Outbox, SpoolSender
from pipeline.edge.settings_acceptance import SettingsAcceptance
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.workers_backlog import WorkersBacklog
from pipeline.views.publishing import open_publisher
from pipeline.views.records_topic import publish
from tests.command import welltally
from tests.pipeline.kafka.sites import embedded, messages_of, records, simulated
from tests.servers import wait_until
from tests.servers.certificates import self_signed
from tests.servers.kafka import java

MANUAL = Path(__file__).parents[3] / "docs/kafka.md"
NEEDS = {
    "edge": least_rights.of_edge,
    "worker": least_rights.of_worker,
    "sink": least_rights.of_sink,
}
JAVA_PRODUCER = Path(__file__).with_name("EachCompression.java")


def documented(who, topics, before=""):
    rows = re.findall(rf"^\| {before}`{who}`[^|]*\|(.*)\|(.*)\|(.*)\|$", MANUAL.read_text(), re.M)
    return {
        Right(operation.strip(), kind, f"{topics.prefix}.{name}")
        for operations, *cells in rows
        for operation in operations.split(",")
        for kind, cell in zip(("topic", "group"), cells, strict=True)
        for name in re.findall("`(.*?)`", cell)
    }


class Client:
    def __init__(self, broker, name):
        self._broker, self._name = broker, name
        certificate, key = broker.clients[name]
        given = {"kafka": broker.mutual_address, "kafka_ca": broker.authority}
        given |= {"kafka_cert": certificate, "kafka_key": key}
        self.cluster = KafkaOptions(**given).cluster()
        self.env = {f"WELLTALLY_{name.upper()}": str(value) for name, value in given.items()}

    def grant(self, granted):
        self._change("create_acls", granted, set(granted).issubset)

    def revoke(self, revoked):
        self._change("delete_acls", revoked, set(revoked).isdisjoint)

    def _change(self, call, changed, is_done):
        acls = {right: self._acl(right) for right in changed}
        with closing(self._broker.cluster.admin()) as admin:
            getattr(admin, call)(list(acls.values()))
            wait_until(
                lambda: is_done(one for one, acl in acls.items() if admin.describe_acls(acl)[0]),
                "the broker to hear of the ACLs",
            )

    def _acl(self, right):
        operation = ACLOperation[right.operation.replace("Configs", "_Configs").upper()]
        resource = ResourcePattern(ResourceType[right.kind.upper()], right.name)
        return ACL(f"User:CN={self._name}", "*", operation, ACLPermissionType.ALLOW, resource)


@pytest.mark.parametrize("service", NEEDS)
def test_a_service_asks_for_what_the_manual_lists(service):
    assert NEEDS[service](Topics("t")) == documented(service, Topics("t"))


@pytest.mark.servers
def test_services_work_with_those_rights_and_wait_for_one_that_is_taken_away(deployment, tmp_path):
    topics, broker = deployment.topics, deployment.broker
    deployment.create_topics()
    clients = {name: Client(broker, name) for name in NEEDS}
    for name, client in clients.items():
        client.grant(documented(name, topics))
    worker, sink = (getattr(deployment, name)(env=clients[name].env) for name in ("worker", "sink"))
    worker.ready(), sink.ready()

    taken = {
        worker: ("worker", Right("Write", "topic", topics.records)),
        sink: ("sink", Right("Read", "topic", topics.frames)),
    }
    for name, right in taken.values():
        clients[name].revoke([right])
    site = simulated(tmp_path, duration="5 min")
    deployment.edge(site, env=clients["edge"].env).wait()
    for service, (name, right) in taken.items():
        words = f"{right.operation} on topic {right.name}"
        service.until(lambda one=service, words=words: words in one.get("/readyz")[1], words)
        clients[name].grant([right])

    # Meanwhile, another site is fed by Kafka's own producer, a minute in each compression.
    settings, *_ = messages_of(simulated(tmp_path, "java", duration="1 min"))
    deployment.send(settings, (b"north", b"no message"))
    subprocess.run([*java(), JAVA_PRODUCER, broker.address, topics.frames], check=True)
    deployment.drain()
    worker.ready(), sink.ready()
    stored = records(deployment.data)
    assert [one for one in stored if one.site == "north"] == embedded(tmp_path, site)
    minutes = [one for one in stored if (one.site, one.period) == ("java", "calc")]
    assert [one.totals["gas_sm3"] for one in minutes] == [pytest.approx(2 * 60)] * 4
    assert sum(map(len, Archive(deployment.data).days("java"))) == 4 * 6000
    assert [letter["site"] for letter in deployment.dead_letters()] == ["north"]


@pytest.mark.servers
def test_the_further_rights_let_edge_and_sink_see_the_workers(deployment, caplog):
    topics, lifecycle = deployment.topics, Lifecycle()
    deployment.create_topics()
    deployment.send((b"north", b"waits"))
    edge, sink = (Client(deployment.broker, name) for name in ("edge", "sink"))
    for client, name in ((edge, "edge"), (sink, "sink")):
        client.grant(documented(name, topics) | documented(name, topics, before=".*, at the "))
    with closing(LogReader(sink.cluster, topics.worker_group)) as reader:
        assert len(WorkersBacklog(reader, topics, topics.partitions)()) == 1
    with closing(LogReader(edge.cluster, topics.worker_group)) as reader:
        assert not reader.committed(topics.frames, 0)
    with SettingsAcceptance(edge.cluster, topics, lifecycle).listening():
        lifecycle.stopping = True
    assert "cannot learn" not in caplog.text


@pytest.mark.servers
def test_no_message_overtakes_one_that_was_refused(deployment, tmp_path, monkeypatch):
    """A worker would take the earlier one for a repeat, and hold the sample before it."""
    topics, client, lifecycle = deployment.topics, Client(deployment.broker, "edge"), Lifecycle()
    deployment.create_topics()
    client.grant(rights.on_topics("Write", "another"))  # or no producer would start
    real, sent = Producer.send, count()

    def send_as_the_right_comes(*message):
        if next(sent) == 1:
            client.grant(documented("edge", topics))
        return real(*message)

    monkeypatch.setattr(Producer, "send", send_as_the_right_comes)
    payloads = [b"%d" % number for number in range(10)]
    with closing(Spool(tmp_path / "spool")) as spool:
        spool.append(payloads, {})
        sender = SpoolSender(client.cluster, topics, lifecycle)
        sender.outboxes, sender.closing = {"north": Outbox("north", spool)}, True
        lifecycle.retry("kafka", sender.send_all)
    assert [one.value for one in deployment.read(topics.frames)] == payloads


@pytest.mark.servers
def test_each_missing_right_is_named_at_the_start(deployment):
    topics, client = deployment.topics, Client(deployment.broker, "operator")
    needs = least_rights.of_worker(topics)
    client.grant(needs)
    with closing(client.cluster.admin()) as admin:
        with pytest.raises(InputError, match=f"no topic {topics.frames}, .* for Create"):
            ensure_topics(admin, topics, needs)
        client.grant(rights.on_topics("Create", *rights.topics_in(needs)))
        assert len(ensure_topics(admin, topics, needs)) == 6
        for right in sorted({(one.operation, one.kind): one for one in sorted(needs)}.values()):
            client.revoke([right])
            with pytest.raises(InputError, match=" {} on {} {}. See".format(*right)):
                ensure_topics(admin, topics, needs)
            client.grant([right])


@pytest.mark.servers
def test_commands_work_with_their_rights_and_name_a_missing_one(deployment, tmp_path):
    topics, client = deployment.topics, Client(deployment.broker, "operator")
    deployment.create_topics()

    def letters(*arguments, status=0):
        env = deployment.env | client.env
        return welltally("dead-letters", *arguments, status=status, env=env).stderr

    def put_letter():
        letter = set_aside(topics, Received(topics.frames, 0, 7, b"s", b"text", (), 0), "reason")
        send(deployment.broker.cluster, [letter])

    put_letter()
    assert f"Read on topic {topics.dead_letters}" in letters("list", status=2)
    client.grant(documented("dead-letters list", topics))
    assert "1 waiting" in letters("list")
    client.grant(documented("dead-letters discard", topics))
    assert "1 discarded" in letters("discard", "--all")
    put_letter()
    assert f"Write on topic {topics.frames}" in letters("replay", "--all", status=2)
    client.grant(documented("dead-letters replay", topics))
    assert "1 replayed" in letters("replay", "--all")

    with Ledger.open(tmp_path) as ledger:
        refused = pytest.raises(InputError, match=f"Write on topic {topics.records}")
        with refused, open_publisher(ledger, None, client.cluster, topics.prefix):
            pass
        client.grant(documented("recalc", topics))
        with open_publisher(ledger, None, client.cluster, topics.prefix):
            publish(ledger, client.cluster, topics.records, [Settings(site="s", document={})])
    assert len(deployment.read(topics.records)) == 1


@pytest.mark.servers
def test_retire_needs_to_write_frames(deployment):
    topics, client = deployment.topics, Client(deployment.broker, "operator")
    deployment.create_topics()
    views = SimpleNamespace(cluster=lambda: client.cluster, prefix=topics.prefix)
    with pytest.raises(InputError, match=f"Write on topic {topics.frames}"):
        retire._send(views, Pause(site="north", until=0))
    client.grant(documented("retire", topics))
    retire._send(views, Pause(site="north", until=0))
    assert len(deployment.read(topics.frames)) == 1


@pytest.mark.servers
@pytest.mark.parametrize("has_certificate", [False, True])
def test_a_missing_or_unknown_certificate_is_named(kafka, tmp_path, has_certificate):
    certificate, key = self_signed(tmp_path, "edge") if has_certificate else (None, None)
    options = KafkaOptions(
        kafka.mutual_address, kafka_ca=kafka.authority, kafka_cert=certificate, kafka_key=key
    )
    with pytest.raises(InputError, match="wants a client certificate that it trusts"):
        options.cluster().admin(patience_s=3)


def test_a_locked_key_needs_its_password(tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path, "edge", password="h0rse")
    options = KafkaOptions("127.0.0.1:9092", kafka_cert=certificate, kafka_key=key)
    with pytest.raises(InputError, match="WELLTALLY_KAFKA_KEY_PASSWORD"):
        options.cluster()
    monkeypatch.setenv("WELLTALLY_KAFKA_KEY_PASSWORD", "h0rse")
    assert options.cluster().tls
