"""Debian has no InfluxDB 1.8, 2 or 3: a stand-in gives their documented replies."""

from urllib.parse import parse_qsl, urlsplit

import pytest

from connectors.influxdb import InfluxSink
from metering.errors import InputError
from tests.connectors.influxdb.test_sink import record
from tests.servers.http_stub import serve


def influx(version, status_of, stored):
    def answer(method, path, headers, body):
        if path == "/ping":
            return 204, None
        if (status := status_of(body)) != 204:
            return status, {"message": "no"}
        url = urlsplit(path)
        request = url.path, dict(parse_qsl(url.query)), headers["Authorization"]
        stored.extend((request, line) for line in body.splitlines())
        return 204, None

    return serve(answer, {"X-Influxdb-Version": version})


@pytest.mark.parametrize("version", ["1.8.10", "1.12.4", "v2.9.1", "3.11.2", "cloud"])
def test_newer_servers_get_the_v2_route_with_the_token(version, monkeypatch):
    monkeypatch.setenv("WELLTALLY_INFLUX_TOKEN", "secret")
    stored = []
    with influx(version, lambda _: 204, stored) as url:
        InfluxSink(url, "wells", "north sea").write([record()])
    parameters = {"bucket": "wells", "org": "north sea", "precision": "ns"}
    assert [request for request, _ in stored] == [("/api/v2/write", parameters, "Token secret")]


@pytest.mark.parametrize("status", [400, 422])
def test_good_lines_are_stored_by_a_server_that_drops_a_whole_batch(status):
    stored = []
    with influx("3.0", lambda body: status if b"run=bad" in body else 204, stored) as url:
        sink = InfluxSink(url)
        sink.write([record(run="bad" if n in (7, 60) else f"run{n}") for n in range(100)])
    assert (len(stored), sink.rejected) == (98, 2)


@pytest.mark.parametrize(
    ("org", "status", "error", "words"),
    [
        ("", 204, InputError, "--influx-org"),
        ("o", 404, InputError, "bucket exists"),
        ("o", 429, ConnectionError, "not available"),
        ("o", 503, ConnectionError, "not available"),
    ],
)
def test_other_refusals_lose_nothing(org, status, error, words):
    with influx("v2.9.1", lambda _: status, []) as url, pytest.raises(error, match=words):
        InfluxSink(url, org=org).write([record()])
