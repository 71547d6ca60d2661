"""Apache Kafka, one KRaft node, from its Maven artifacts."""

import fcntl
import hashlib
import os
import pickle
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from connectors.kafka.cluster import Cluster
from tests.servers import free_port, unavailable, wait_until
from tests.servers.certificates import self_signed

POM = Path(__file__).with_name("pom.xml")
USER, PASSWORD = "metering", "c0rrect-h0rse-staple"
CLUSTER_ID = "d2VsbHRhbGx5LXRlc3RzMQ"
CLIENTS = "edge", "worker", "sink", "operator"
HOW = "Kafka needs Java 17, Maven and OpenSSL: apt-get install default-jre-headless maven openssl"


def jars():
    """The folder that WELLTALLY_TEST_KAFKA_JARS names, or else a cache that Maven fills once."""
    if given := os.environ.get("WELLTALLY_TEST_KAFKA_JARS"):
        return Path(given)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "welltally"
    folder = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"
    if not folder.is_dir():
        if not shutil.which("mvn"):
            unavailable(HOW)
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            shutil.copy(POM, work)
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            done = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                unavailable(f"Maven could not fetch Kafka: {done.stdout[-500:]}")
            if not folder.is_dir():
                Path(work, "jars").rename(folder)
    return folder


def java():
    """The start of a command that runs one of Kafka's classes."""
    light = ["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    return ["java", *light, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"]


def make_certificate(folder, name):
    """A self-signed certificate for 127.0.0.1; returns its path and its key's."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test-broker"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    command = [*request.split(), *names, "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class KafkaProcess:
    """One Java process, which keeps its settings and its data over `start` and `stop`."""

    def __init__(self, folder, settings, *format_options):
        self._log, self._properties = folder / "broker.log", folder / "server.properties"
        self._process = None
        self._properties.write_text(settings)
        command = ["kafka.tools.StorageTool", "format", "-c", self._properties, "-t", CLUSTER_ID]
        subprocess.run([*java(), *command, *format_options], check=True, capture_output=True)

    def start(self):
        if self._process is None:
            with self._log.open("ab") as output:
                command = [*java(), "kafka.Kafka", self._properties]
                self._process = subprocess.Popen(command, stdout=output, stderr=output)

    def stop(self, *, kill=False):
        if self._process:
            self._process.kill() if kill else self._process.terminate()
            self._process.wait()
            self._process = None

    def check_alive(self):
        assert self._process.poll() is None, self._log.read_text()[-3000:]


class KilledOnExit:
    """For a `with` block: started on entry, and killed at the end or if it fails to start."""

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop(kill=True)
            raise
        return self

    def __exit__(self, *_):
        self.stop(kill=True)


class Broker(KafkaProcess, KilledOnExit):
    """`address` is open; `secure_address` needs TLS (`authority`) and SCRAM (USER, PASSWORD).

    `mutual_address` needs the certificate of one of `clients`. These have only the rights that a
    test grants to `User:CN=NAME`.
    It keeps its ports and its data over `stop` and `start`.
    """

    def __init__(self, folder):
        if not (shutil.which("java") and shutil.which("openssl")):
            unavailable(HOW)
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._port = free_port()
        self.address = f"127.0.0.1:{self._port}"
        self.secure_address = f"127.0.0.1:{free_port()}"
        self.mutual_address = f"127.0.0.1:{free_port()}"
        self.cluster = Cluster((self.address,))
        self.authority, key = make_certificate(folder, "broker")
        (folder / "broker.pem").write_text(key.read_text() + self.authority.read_text())
        self.clients = {name: self_signed(folder, name) for name in CLIENTS}
        trusted = (certificate.read_text() for certificate, _ in self.clients.values())
        (folder / "clients.pem").write_text("".join(trusted))
        user = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        super().__init__(folder, self._settings(f"127.0.0.1:{free_port()}"), "--add-scram", user)

    def _settings(self, controller):
        listeners = f"PLAINTEXT://{self.address},SASL_SSL://{self.secure_address}"
        listeners += f",SSL://{self.mutual_address}"
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        return f"""
            process.roles=broker,controller
            node.id=1
            controller.quorum.voters=1@{controller}
            controller.listener.names=CONTROLLER
            listeners={listeners},CONTROLLER://{controller}
            advertised.listeners={listeners}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,CONTROLLER:PLAINTEXT
            authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
            super.users=User:ANONYMOUS;User:{USER}
            listener.name.ssl.ssl.client.auth=required
            listener.name.ssl.ssl.truststore.type=PEM
            listener.name.ssl.ssl.truststore.location={self._folder}/clients.pem
            sasl.enabled.mechanisms=SCRAM-SHA-512
            listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={scram}
            ssl.keystore.type=PEM
            ssl.keystore.location={self._folder}/broker.pem
            log.dirs={self._folder}/logs
            log.cleaner.dedupe.buffer.size=8388608
            log.index.size.max.bytes=262144
            auto.create.topics.enable=false
            offsets.topic.replication.factor=1
            offsets.topic.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.num.partitions=1
            transaction.state.log.min.isr=1
            group.initial.rebalance.delay.ms=0
            group.min.session.timeout.ms=1000
        """

    def start(self):
        super().start()

        def listening():
            self.check_alive()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self._port)) == 0

        wait_until(listening, "Kafka to start", 180)
        self.cluster.admin(patience_s=120).close()


@contextmanager
def shared_broker(folder):
    """The first process to ask starts it, and stops it once the others have done with it.

    All get its addresses and certificates, and none the means to stop it.
    """
    folder.mkdir(exist_ok=True)
    running = folder / "running.pickle"
    with (
        (folder / "turn").open("w") as turn,
        (folder / "users").open("w") as users,
        ExitStack() as started,
    ):
        fcntl.flock(users, fcntl.LOCK_SH)
        fcntl.flock(turn, fcntl.LOCK_EX)
        if is_owner := not running.exists():
            broker = started.enter_context(Broker(Path(tempfile.mkdtemp(dir=folder))))
            public = {name: one for name, one in vars(broker).items() if name[0] != "_"}
            running.write_bytes(pickle.dumps(SimpleNamespace(**public)))
        found = pickle.loads(running.read_bytes())
        fcntl.flock(turn, fcntl.LOCK_UN)
        yield found
        if is_owner:
            fcntl.flock(users, fcntl.LOCK_EX)
            running.unlink()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """One broker for all tests: use a prefix of your own, and leave it running.

    WELLTALLY_TEST_KAFKA names a running one, to save its start. Tests of logins cannot use it.
    """
    if address := os.environ.get("WELLTALLY_TEST_KAFKA"):
        yield SimpleNamespace(address=address, cluster=Cluster((address,)))
        return
    own = tmp_path_factory.getbasetemp()
    of_the_run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with shared_broker(of_the_run / "kafka") as broker:
        yield broker
