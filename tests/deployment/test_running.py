"""The commands and settings of the chart and the Compose file, through to stored records."""

import csv
import secrets

import pytest

from tests.command import welltally
from tests.deployment.chart import EVALUATION, IMAGE, LIVE_SITE, backup_pod, pods, render
from tests.deployment.containers import COMPOSE, Process, from_compose, from_pod
from tests.servers import free_port, wait_until
from tests.servers.kafka import PASSWORD, USER, jars

pytestmark = pytest.mark.servers

OIL_M3_A_MINUTE = 410 * 60 / 325 * 3.785411784e-3
"""Worked out from the site file: 410 pulses a second, at 325 a gallon. It swings by 2.5 %."""


def hurried(site):
    """A live site closes its first minute after up to two; this one takes seconds."""
    source = 'kind = "simulator"\n'
    return site.replace(source, f"{source}start = 2026-03-02T06:00:00Z\nspeed = 20\n")


@pytest.fixture
def start(tmp_path):
    started = []

    def start(container, moved):
        started.append(Process(container, tmp_path / str(len(started)), moved))
        return started[-1]

    yield start
    for process in started:
        process.kill()


def check_records_arrive_and_stop(services, sink, influxdb):
    def viewed():
        assert all(service.running for service in services), [one.log for one in services]
        known = {row["name"] for row in influxdb.query("SHOW DATABASES")}
        rows = influxdb.records("calc", "oil_sm3") if influxdb.bucket in known else []
        return [row for row in rows if row["run"] == "oil"]

    view = wait_until(viewed, "a record in InfluxDB", 180)
    export = sink.execute("welltally", "export", "records", "--period", "calc", "--run", "oil")
    assert export.returncode == 0, export.stderr
    first = next(csv.DictReader(export.stdout.splitlines()))
    assert (first["site"], first["flow_time_s"]) == ("live", "60")
    assert float(first["indicated_m3"]) == pytest.approx(OIL_M3_A_MINUTE, rel=0.025)
    assert view[0]["oil_sm3"] == pytest.approx(float(first["oil_sm3"]), abs=1e-5)
    for service in services:
        service.process.terminate()
    for service in services:
        service.wait()
        assert service.stray_writes() == set()
        assert PASSWORD not in service.log


def test_the_chart_on_outside_servers_with_tls_and_a_login(start, kafka, postgres, influxdb):
    existing = {"kafka": {"password": PASSWORD, "ca.crt": kafka.authority.read_text()}}
    values = {
        "kafka": {
            "brokers": [kafka.secure_address],
            "prefix": f"t{secrets.token_hex(4)}",
            "partitions": 2,
            "retentionDays": 3,
            "user": USER,
            "password": {"secret": "kafka", "key": "password"},
            "ca": {"secret": "kafka", "key": "ca.crt"},
        },
        "database": {"url": postgres},
        "influx": {"url": influxdb.url, "bucket": influxdb.bucket},
        "backup": {"claim": "backups"},
        "sites": {"live": {"file": hurried(LIVE_SITE)}},
    }
    manifests = render(IMAGE | values)
    templates = pods(manifests)
    services = {
        name: start(from_pod(pod, manifests, existing).in_our_image(), {})
        for name, pod in templates.items()
    }
    for name, service in services.items():
        (container,) = templates[name]["spec"]["containers"]
        ports = {port["name"]: port["containerPort"] for port in container["ports"]}
        service.ready()
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            request = container[probe]["httpGet"]
            assert service.listening() == {service.local(f"0.0.0.0:{ports[request['port']]}")}
            assert service.get(request["path"])[0] == 200
    check_records_arrive_and_stop(services.values(), services["sink"], influxdb)
    assert list(services["edge-live"].root.glob("data/spool/*.sqlite"))
    assert list(services["sink"].root.glob("data/**/*.parquet"))
    assert not list(services["sink"].root.glob("data/*.sqlite"))

    job = from_pod(backup_pod(manifests), manifests, existing).in_our_image()
    job.writable.remove("/data")
    backup = start(job, {"/data": services["sink"].local("/data")})
    backup.wait()
    (copy,) = backup.root.glob("backups/*")
    assert list(copy.rglob("*.parquet"))
    welltally("verify", "--data", copy)


def test_compose_with_the_kafka_that_it_and_the_evaluation_bring(start, influxdb):
    address = f"127.0.0.1:{free_port()}"
    moved = {
        "kafka:9092": address,
        "0.0.0.0:9092": address,
        "127.0.0.1:9093": f"127.0.0.1:{free_port()}",
        "/opt/kafka/libs": str(jars()),
        "http://influxdb:8086": influxdb.url,
    }
    edge, worker, sink = (from_compose(one).in_our_image() for one in ("edge", "worker", "sink"))
    edge.read_only["/site"]["site.toml"] = hurried(edge.read_only["/site"]["site.toml"])
    influxdb.bucket = COMPOSE["services"]["grafana"]["environment"]["WELLTALLY_INFLUX_BUCKET"]
    _, *healthcheck = COMPOSE["services"]["sink"]["healthcheck"]["test"]

    services = [start(container, moved) for container in (edge, worker, sink)]
    services[-1].until(lambda: services[-1].get("/healthz")[0] == 200, "the sink to listen")
    unready = services[-1].execute(*healthcheck)
    assert (unready.returncode, unready.stderr) == (1, "")
    broker = start(from_compose("kafka"), moved)
    for service in services:
        broker.until(lambda service=service: service.get("/readyz")[0] == 200, "all to be ready")
        assert service.execute(*healthcheck).returncode == 0
    check_records_arrive_and_stop(services, services[-1], influxdb)
    assert broker.stray_writes() == set()


def test_the_evaluation_starts_kafka_as_compose_does():
    manifests = render(EVALUATION)
    ours, theirs = from_pod(pods(manifests)["kafka"], manifests, {}), from_compose("kafka")
    assert ours.command == [*theirs.command[:-1], "welltally-kafka:9092"]
    assert (ours.read_only, set(ours.writable)) == (theirs.read_only, set(theirs.writable))
