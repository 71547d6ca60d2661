import copy
import json
import ssl
from pathlib import Path

import pytest
import yaml

from connectors.grafana_push import push
from dashboards.grafana.provisioning import resources
from metering.errors import InputError
from tests.command import welltally
from tests.servers.grafana import GrafanaStandIn
from tests.servers.http_stub import self_signed, serve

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
    assert [receiver["settings"] for receiver in contact["receivers"]] == [
        {"addresses": "support@example.com"},
        {"url": "${WELLTALLY_ALERT_WEBHOOK}"},
    ]
    for rule in group["rules"]:
        assert rule["notification_settings"]["receiver"] == contact["name"]
        assert rule["data"][0]["datasourceUid"] == source["uid"]
    panels = json.loads(written["dashboards/welltally-well-test.json"])["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    assert panels[0]["fieldConfig"]["defaults"]["unit"] == "suffix: Mcf/d"


def test_pushing_twice_is_pushing_once():
    grafana = GrafanaStandIn("Bearer hunter1")
    with serve(grafana.answer) as url:
        command = ["grafana", "push", "--grafana", url, "--influx", INFLUX]
        assert "hunter" not in welltally(*command, env=SECRETS).stderr
        once = copy.deepcopy(grafana.stored)
        welltally(*command, env=SECRETS)
    assert grafana.stored == once
    assert [len(stored) for stored in once.values()] == [1, 1, 6, 1, 1]
    source = once["sources"]["welltally"]
    assert (source["url"], *source["secureJsonData"].values()) == (INFLUX, "Token hunter2")


def test_an_address_entered_in_grafana_survives_a_push(monkeypatch):
    monkeypatch.setenv("WELLTALLY_GRAFANA_TOKEN", "admin:pw")
    grafana = GrafanaStandIn("Basic YWRtaW46cHc=")
    with serve(grafana.answer) as url:
        push(url, resources("metric", INFLUX, "welltally", ""))
        (contact,) = grafana.stored["contacts"].values()
        contact["settings"]["addresses"] = "support@example.com"
        push(url, resources("metric", INFLUX, "welltally", ""))
    assert list(grafana.stored["contacts"].values()) == [contact]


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
