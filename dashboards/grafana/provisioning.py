"""Everything that Grafana is given, and the same as its provisioning files."""

import json
from collections.abc import Sequence
from typing import Any

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from connectors.grafana_push import Resources
from dashboards.grafana import alerts
from dashboards.grafana.allocation import allocation
from dashboards.grafana.meters import meter_health, meter_run
from dashboards.grafana.operations import overview, pipeline
from dashboards.grafana.panels import DATA_SOURCE_UID
from dashboards.grafana.well_test import well_test
from metering.quantities import UnitSystem

_HEADING = "# Written by `welltally grafana export`.\n"
_HTTP_ONLY = ("folderUID", "orgID", "ruleGroup")
_TITLE = "{{ .Status }}: {{ .CommonLabels.alertname }} {{ .CommonLabels.site }}"
"""Grafana's own would list every label, and so all of an alarm's text."""


def resources(
    units: UnitSystem,
    influx: str,
    bucket: str,
    token: str,
    ca_certificate: str = "",
    emails: Sequence[str] = (),
    webhook: str = "",
    user: str = "",
    dead_days: int = 30,
) -> Resources:
    """With a `user`, the `token` is that user's password."""
    boards = [make(units) for make in (well_test, meter_run, meter_health, allocation)]
    receivers = []
    if emails:
        receivers.append(_receiver("email", addresses=";".join(emails), subject=_TITLE))
    if webhook:
        receivers.append(_receiver("webhook", url=webhook, title=_TITLE))
    return Resources(
        folder=alerts.NAME,
        data_source=_data_source(influx, bucket, user, token, ca_certificate),
        dashboards=_plain([overview(units, dead_days), *boards, pipeline(dead_days)]),
        receivers=receivers,
        rule_group=_plain(alerts.rule_group(dead_days)),
    )


def files(given: Resources) -> dict[str, str]:
    """By path within Grafana's provisioning folder."""
    provider = {
        "name": given.folder,
        "folder": given.folder,
        "type": "file",
        "options": {"path": "/etc/grafana/provisioning/dashboards"},
    }
    receivers = [_without(receiver, "name") for receiver in given.receivers]
    rules = given.rules(to_contact_point=bool(receivers))
    group = {
        "name": given.rule_group["title"],
        "folder": given.folder,
        "interval": f"{given.rule_group['interval']}s",
        "rules": [_without(rule, *_HTTP_ONLY) for rule in rules],
    }
    alerting: dict[str, object] = {"groups": [group]}
    if receivers:
        alerting["contactPoints"] = [{"name": alerts.NAME, "receivers": receivers}]
    if not any(receiver["type"] == "email" for receiver in receivers):
        # Grafana keeps what earlier files gave it, which can be an address that reaches nobody.
        alerting["deleteContactPoints"] = [{"orgId": 1, "uid": _receiver("email")["uid"]}]
    return {
        "datasources/welltally.yaml": _yaml(datasources=[given.data_source]),
        "dashboards/welltally.yaml": _yaml(providers=[provider]),
        "alerting/welltally.yaml": _yaml(**alerting),
    } | {
        f"dashboards/{board['uid']}.json": json.dumps(board, indent=1, ensure_ascii=False) + "\n"
        for board in given.dashboards
    }


def _data_source(
    url: str, bucket: str, user: str, token: str, ca_certificate: str
) -> dict[str, Any]:
    settings: dict[str, Any] = {"version": "InfluxQL", "dbName": bucket, "httpMode": "POST"}
    login: dict[str, Any] = {}
    if user:  # InfluxDB before 1.8 refuses `Token user:password`
        login, secrets = {"basicAuth": True, "basicAuthUser": user}, {"basicAuthPassword": token}
    else:
        settings["httpHeaderName1"] = "Authorization"
        secrets = {"httpHeaderValue1": f"Token {token}"}
    if ca_certificate:
        settings["tlsAuthWithCACert"], secrets["tlsCACert"] = True, ca_certificate
    return {
        "uid": DATA_SOURCE_UID,
        "name": "welltally",
        "type": "influxdb",
        "access": "proxy",
        "url": url,
        **login,
        "jsonData": settings,
        "secureJsonData": secrets,
    }


def _receiver(kind: str, **settings: str) -> dict[str, Any]:
    return {"uid": f"welltally-{kind}", "name": alerts.NAME, "type": kind, "settings": settings}


def _plain(models: object) -> Any:
    return json.loads(json.dumps(models, cls=JSONEncoder))


def _without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _yaml(**sections: object) -> str:
    return _HEADING + yaml.safe_dump({"apiVersion": 1, **sections}, sort_keys=False, width=100)
