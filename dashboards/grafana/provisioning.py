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

_NOBODY = "nobody@example.invalid"
"""Grafana refuses a contact point without an address, and a rule without its contact point."""
_HEADING = "# Written by `welltally grafana export`.\n"
_HTTP_ONLY = ("folderUID", "orgID", "ruleGroup")


def resources(
    units: UnitSystem,
    influx: str,
    bucket: str,
    token: str,
    ca_certificate: str = "",
    emails: Sequence[str] = (),
    webhook: str = "",
) -> Resources:
    boards = [make(units) for make in (overview, well_test, meter_run, meter_health, allocation)]
    receivers = []
    if emails:
        receivers.append(_receiver("email", addresses=";".join(emails)))
    if webhook:
        receivers.append(_receiver("webhook", url=webhook))
    return Resources(
        folder=alerts.NAME,
        data_source=_data_source(influx, bucket, token, ca_certificate),
        dashboards=_plain([*boards, pipeline()]),
        receivers=receivers,
        fallback_receiver=_receiver("email", addresses=_NOBODY),
        rule_group=_plain(alerts.rule_group()),
    )


def files(given: Resources) -> dict[str, str]:
    """By path within Grafana's provisioning folder."""
    provider = {
        "name": given.folder,
        "folder": given.folder,
        "type": "file",
        "options": {"path": "/etc/grafana/provisioning/dashboards"},
    }
    receivers = [_without(r, "name") for r in given.receivers or [given.fallback_receiver]]
    group = {
        "name": given.rule_group["title"],
        "folder": given.folder,
        "interval": f"{given.rule_group['interval']}s",
        "rules": [_without(rule, *_HTTP_ONLY) for rule in given.rule_group["rules"]],
    }
    contact_point = {"name": alerts.NAME, "receivers": receivers}
    return {
        "datasources/welltally.yaml": _yaml(datasources=[given.data_source]),
        "dashboards/welltally.yaml": _yaml(providers=[provider]),
        "alerting/welltally.yaml": _yaml(contactPoints=[contact_point], groups=[group]),
    } | {
        f"dashboards/{board['uid']}.json": json.dumps(board, indent=1, ensure_ascii=False) + "\n"
        for board in given.dashboards
    }


def _data_source(url: str, bucket: str, token: str, ca_certificate: str) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "version": "InfluxQL",
        "dbName": bucket,
        "httpMode": "POST",
        "httpHeaderName1": "Authorization",
    }
    secrets = {"httpHeaderValue1": f"Token {token}"}
    if ca_certificate:
        settings["tlsAuthWithCACert"], secrets["tlsCACert"] = True, ca_certificate
    return {
        "uid": DATA_SOURCE_UID,
        "name": "welltally",
        "type": "influxdb",
        "access": "proxy",
        "url": url,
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
