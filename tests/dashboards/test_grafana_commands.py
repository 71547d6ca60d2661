import copy
import json
import ssl
from pathlib import Path

import pytest
import requests
import yaml
from typer.testing import CliRunner

from connectors.grafana_push import push
from dashboards.grafana.provisioning import resources
from metering.errors import InputError
from pipeline.cli import app
from tests.command import welltally
from tests.servers.grafana import GrafanaStandIn
from tests.servers.http_stub import self_signed, serve
from tests.servers.influxdb import InfluxServer

COMMITTED = Path(__file__).parents[2] / "helm/welltally/files/grafana"
INFLUX = "http://127.0.0.1:8086"
SECRETS = {
    "WELLTALLY_GRAFANA_TOKEN": "hunter1",
    "WELLTALLY_INFLUX_TOKEN": "hunter2",
    "WELLTALLY_ALERT_WEBHOOK": "http://127.0.0.1/hunter3",
}


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}


def test_the_committed_files_are_current(tmp_path):
    welltally("grafana", "export", tmp_path)
    current = contents(tmp_path) == contents(COMMITTED)
    assert current, "run `welltally grafana export helm/welltally/files/grafana`"


def test_exported_files_refer_to_each_other_and_hold_no_secret(tmp_path):
    options = ["--units", "field", "--email", "support@example.com"]
    welltally("grafana", "export", tmp_path, *options, env=SECRETS)
    written = contents(tmp_path)
    assert not any("hunter" in text for text in written.values())
    (source,) = yaml.safe_load(written["datasources/welltally.yaml"])["datasources"]
    assert source["secureJsonData"] == {"httpHeaderValue1": "Token ${WELLTALLY_INFLUX_TOKEN}"}
    alerting = yaml.safe_load(written["alerting/welltally.yaml"])
    (contact,), (group,) = alerting["contactPoints"], alerting["groups"]
    email, webhook = (receiver["settings"] for receiver in contact["receivers"])
    assert (email["addresses"], webhook["url"]) == (
        "support@example.com",
        "${WELLTALLY_ALERT_WEBHOOK}",
    )
    assert "deleteContactPoints" not in alerting
    for rule in group["rules"]:
        assert rule["notification_settings"]["receiver"] == contact["name"]
        assert rule["data"][0]["datasourceUid"] == source["uid"]
    panels = json.loads(written["dashboards/welltally-well-test.json"])["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    assert panels[0]["fieldConfig"]["defaults"]["unit"] == "suffix: Mcf/d"


def test_without_an_address_the_files_have_no_contact_point_and_remove_an_earlier_one():
    alerting = yaml.safe_load((COMMITTED / "alerting/welltally.yaml").read_text())
    assert "contactPoints" not in alerting
    assert alerting["deleteContactPoints"] == [{"orgId": 1, "uid": "welltally-email"}]
    rules = alerting["groups"][0]["rules"]
    assert not any("notification_settings" in rule for rule in rules)
    released = {"welltally-critical-flow-lost", "welltally-meter-drift", "welltally-meter-silent"}
    assert released < {rule["uid"] for rule in rules}


@pytest.mark.servers
def test_influxdb_takes_the_login_that_grafana_is_given(tmp_path):
    grafana = GrafanaStandIn("Bearer hunter1")
    with InfluxServer(tmp_path, "auth-enabled = true") as server, serve(grafana.answer) as url:
        server.database().query("CREATE USER reader WITH PASSWORD 'a:b' WITH ALL PRIVILEGES")
        command = ["grafana", "push", "--grafana", url, "--influx", server.url]
        CliRunner().invoke(app, command, env=SECRETS | {"WELLTALLY_INFLUX_TOKEN": "reader:a:b"})
        source = grafana.stored["sources"]["welltally"]
        assert source["basicAuth"]
        assert "httpHeaderName1" not in source["jsonData"]
        login = source["basicAuthUser"], source["secureJsonData"]["basicAuthPassword"]
        reply = requests.post(
            f"{server.url}/query", {"q": "SHOW DATABASES"}, auth=login, timeout=30
        )
    assert reply.status_code == 200


def test_export_with_a_login(tmp_path):
    CliRunner().invoke(app, ["grafana", "export", str(tmp_path), "--influx-user", "reader"])
    (source,) = yaml.safe_load(contents(tmp_path)["datasources/welltally.yaml"])["datasources"]
    assert source["basicAuthUser"] == "reader"
    assert source["secureJsonData"] == {"basicAuthPassword": "${WELLTALLY_INFLUX_PASSWORD}"}


def test_pushing_twice_is_pushing_once():
    grafana = GrafanaStandIn("Bearer hunter1", version=13)
    with serve(grafana.answer) as url:
        command = ["grafana", "push", "--grafana", url, "--influx", INFLUX]
        assert "hunter" not in welltally(*command, env=SECRETS).stderr
        once = copy.deepcopy(grafana.stored)
        welltally(*command, env=SECRETS)
    assert grafana.stored == once
    assert [len(stored) for stored in once.values()] == [1, 1, 6, 1, 1]
    source = once["sources"]["welltally"]
    assert (source["url"], *source["secureJsonData"].values()) == (INFLUX, "Token hunter2")


@pytest.mark.parametrize("version", [12, 13])
def test_real_addresses_survive_a_push_and_one_that_reaches_nobody_goes(monkeypatch, version):
    monkeypatch.setenv("WELLTALLY_GRAFANA_TOKEN", "admin:pw")
    grafana = GrafanaStandIn("Basic YWRtaW46cHc=", version)

    def pushed(**addresses):
        routed = push(url, resources("metric", INFLUX, "welltally", "", **addresses))
        rules = grafana.stored["rules"]["welltally"]["rules"]
        assert {"notification_settings" in rule for rule in rules} == {routed}
        settings = [contact["settings"] for contact in grafana.stored["contacts"].values()]
        assert routed == bool(settings)
        return sorted(one.get("addresses") or one["url"] for one in settings)

    with serve(grafana.answer) as url:
        assert pushed() == []
        assert pushed(emails=["a@example.com"]) == ["a@example.com"]
        (contact,) = grafana.stored["contacts"].values()
        contact["settings"]["addresses"] = "nobody@example.invalid"
        assert pushed() == []
        pushed(emails=["a@example.com"])
        (contact,) = grafana.stored["contacts"].values()
        contact["settings"]["addresses"] = "b@example.com"
        assert pushed() == ["b@example.com"]
        assert pushed(webhook=INFLUX) == ["b@example.com", INFLUX]
        assert pushed(emails=["c@example.com"]) == ["c@example.com", INFLUX]


def test_push_says_what_is_wrong(monkeypatch):
    given = resources("metric", INFLUX, "welltally", "")
    with serve(GrafanaStandIn("Bearer right").answer) as url:
        for token, path, words in [
            ("", "", "set WELLTALLY_GRAFANA_TOKEN"),
            ("hunter1", "", "Admin role"),
            ("right", "/elsewhere", "check --grafana"),
        ]:
            monkeypatch.setenv("WELLTALLY_GRAFANA_TOKEN", token)
            with pytest.raises(InputError, match=words) as refusal:
                push(url + path, given)
            assert "hunter" not in str(refusal.value)
    with pytest.raises(ConnectionError, match="does not answer"):
        push(url, given)


def test_push_over_tls(monkeypatch, tmp_path):
    certificate, key = self_signed(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("WELLTALLY_GRAFANA_TOKEN", "right")
    grafana, given = GrafanaStandIn("Bearer right"), resources("metric", INFLUX, "welltally", "")
    with serve(grafana.answer, tls=tls) as url:
        with pytest.raises(InputError, match="WELLTALLY_GRAFANA_CA_FILE"):
            push(url, given)
        monkeypatch.setenv("WELLTALLY_GRAFANA_CA_FILE", str(certificate))
        push(url, given)
    assert len(grafana.stored["boards"]) == 6
