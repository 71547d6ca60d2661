"""The console and the API in the chart and in Compose."""

import re

import httpx
import kubernetes_validate
import pytest

from connectors.ledger import Ledger
from connectors.tokens import Role, add_token
from tests.deployment.chart import MINIMAL, helm, pods, render, variables
from tests.deployment.containers import COMPOSE, Process, from_compose, from_pod
from tests.deployment.test_chart import EVERYTHING

SERVE = {
    "enabled": True,
    "hosts": ["books.example.com"],
    "tokens": {"secret": "access", "key": "tokens.json"},
    "apiToken": {"secret": "access", "key": "importer"},
    "proxy": {"addresses": ["127.0.0.0/30"], "header": "X-User", "accountants": ["a@example.com"]},
}


def test_it_runs_beside_the_sink_with_only_the_ledgers_secrets():
    manifests = render(EVERYTHING | {"serve": SERVE})
    sink, serve = (pods(manifests)[name] for name in ("sink", "serve"))
    for name in (
        "Deployment/welltally-serve",
        "Service/welltally-serve",
        "StatefulSet/welltally-sink",
    ):
        kubernetes_validate.validate(manifests[name], "1.30", strict=True)
    (needed,), (liked,) = (
        next(iter(pod["spec"]["affinity"]["podAffinity"].values())) for pod in (serve, sink)
    )
    assert needed["labelSelector"]["matchLabels"] == sink["metadata"]["labels"]
    assert liked["podAffinityTerm"]["labelSelector"]["matchLabels"] == serve["metadata"]["labels"]
    assert "data-welltally-sink-0" in str(serve["spec"]["volumes"])
    assert "WELLTALLY_DATABASE_PASSWORD_FILE" in variables(serve)
    assert not re.search("KAFKA|INFLUX|NOTIFY|prometheus", str(serve))
    assert "serve" not in str(render(MINIMAL | {"serve": None}))
    with pytest.raises(helm.HelmError, match="nobody could sign in"):
        render(MINIMAL | {"serve": {"enabled": True}})


def test_notifications_link_to_the_console():
    def link(**serve):
        sink = pods(render(MINIMAL | {"serve": SERVE | serve}))["sink"]
        return variables(sink).get("WELLTALLY_NOTIFY_LINK")

    assert link() == "https://books.example.com/alarms/{id}"
    assert link(hosts=[]) == "http://127.0.0.1:8470/alarms/{id}"
    assert not link(enabled=False)


@pytest.mark.servers
def test_the_pod_waits_for_the_ledger_and_lets_each_kind_of_user_in(tmp_path, postgres):
    token = add_token(tmp_path / "tokens.json", "night shift", Role.OPERATOR)
    secrets = {"tokens.json": (tmp_path / "tokens.json").read_text(), "importer": "read-only"}
    manifests = render(MINIMAL | {"database": {"url": postgres}, "serve": SERVE})
    container = from_pod(pods(manifests)["serve"], manifests, {"access": secrets}).in_our_image()
    server = Process(container, tmp_path / "pod", {})

    def status(path, method="GET", **headers):
        url = f"http://127.0.0.1:{server.port}/api/v1/{path}"
        return httpx.request(method, url, headers=headers).status_code

    try:
        server.until(lambda: server.get("/healthz")[0] == 200, "the server to listen")
        assert server.get("/readyz")[0] == 503
        Ledger.open(tmp_path, postgres).close()
        assert server.get("/readyz")[0] == 200
        inside = {"Host": "welltally-serve.metering:8470", "Authorization": "Bearer read-only"}
        assert (status("events", **inside), status("entries", "POST", **inside)) == (200, 403)
        assert status("entries", "POST", Authorization=f"Bearer {token}") == 422
        site = {"Host": "books.example.com", "Origin": "https://books.example.com"}
        assert status("close", "POST", **site, **{"X-User": "a@example.com"}) == 422
        server.process.terminate()
        server.wait()
        assert server.stray_writes() == set()
        assert "sign-in?token" not in server.log
    finally:
        server.kill()


def test_compose_starts_it_only_when_asked_and_on_the_sinks_volume():
    serve, sink = (COMPOSE["services"][name] for name in ("serve", "sink"))
    assert serve["profiles"]
    assert set(serve["volumes"]) <= set(sink["volumes"])
    given = from_compose("serve").env
    assert serve["ports"][0].endswith(given["WELLTALLY_HTTP"].removeprefix("0.0.0.0"))
    assert not re.search("KAFKA|INFLUX", str(given))
