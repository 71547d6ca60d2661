"""Putting resources into Grafana over its HTTP API. Nothing else uses grafana-api."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from connectors.http_settings import ca_file, check_url, read_token
from metering.errors import InputError

TOKEN_VARIABLE = "WELLTALLY_GRAFANA_TOKEN"
CA_VARIABLE = "WELLTALLY_GRAFANA_CA_FILE"
_ALERTING = "/v1/provisioning"
_EDITABLE = {"X-Disable-Provenance": "true"}
_Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Resources:
    """Each as the HTTP API takes it. `fallback_receiver` is used if there is no other."""

    folder: str
    data_source: _Json
    dashboards: list[_Json]
    receivers: list[_Json]
    fallback_receiver: _Json
    rule_group: _Json


class _NotFoundError(InputError):
    pass


class _Grafana:
    def __init__(self, url: str) -> None:
        from grafana_api.grafana_api import GrafanaAPI

        check_url(url, "--grafana", TOKEN_VARIABLE, "http://127.0.0.1:3000")
        if not (token := read_token(TOKEN_VARIABLE)):
            raise InputError(
                f"set {TOKEN_VARIABLE} to the token of a service account with the Admin role, "
                "or to user:password"
            )
        user, colon, password = token.partition(":")
        self._url = url.rstrip("/")
        self._api = GrafanaAPI(
            (user, password) if colon else token, verify=ca_file(CA_VARIABLE) or True, timeout=30
        )
        self._api.url = f"{self._url}/api"

    def call(self, method: str, path: str, body: _Json | None = None) -> Any:
        from grafana_api.grafana_api import GrafanaException
        from requests import exceptions

        try:
            return getattr(self._api, method)(path, json=body, headers=_EDITABLE)
        except exceptions.JSONDecodeError as error:
            if error.doc.strip():
                raise InputError(f"--grafana: {self._url} does not answer as Grafana") from None
            return None
        except exceptions.SSLError:
            raise InputError(
                f"the certificate of Grafana at {self._url} is not trusted; check the host name, "
                f"and set {CA_VARIABLE} to the certificate of its authority"
            ) from None
        except exceptions.RequestException as error:
            raise ConnectionError(f"Grafana at {self._url} does not answer: {error}") from None
        except GrafanaException as error:
            raise self._explained(
                f"{method} /api{path}", error.status_code, error.response
            ) from None

    def find(self, path: str) -> Any:
        try:
            return self.call("GET", path)
        except _NotFoundError:
            return None

    def _explained(self, request: str, status: int, reply: object) -> Exception:
        reason = reply.get("message", "") if isinstance(reply, dict) else ""
        what = f"Grafana at {self._url} refused {request} ({status}): {reason:.300}"
        if status >= 500:
            return ConnectionError(what)
        if status in (401, 403):
            return InputError(
                f"{what}; check that {TOKEN_VARIABLE} has the Admin role, and that Grafana does "
                "not have the same from provisioning files"
            )
        return _NotFoundError(f"{what}; check --grafana") if status == 404 else InputError(what)


def push(url: str, resources: Resources) -> None:
    """Create or replace each by its uid, so that pushing again changes nothing."""
    grafana, folder = _Grafana(url), resources.folder
    # A user without rights to a folder is told 403 whether or not it exists, so list them.
    if not any(found["uid"] == folder for found in grafana.call("GET", "/folders")):
        grafana.call("POST", "/folders", {"uid": folder, "title": folder})

    source = f"/datasources/uid/{resources.data_source['uid']}"
    if grafana.find(source):
        grafana.call("PUT", source, resources.data_source)
    else:
        grafana.call("POST", "/datasources", resources.data_source)

    for dashboard in resources.dashboards:
        body = {"dashboard": dashboard, "folderUid": folder, "overwrite": True}
        grafana.call("POST", "/dashboards/db", body)

    _push_receivers(grafana, resources)
    group = resources.rule_group
    grafana.call("PUT", f"{_ALERTING}/folder/{folder}/rule-groups/{group['title']}", group)


def _push_receivers(grafana: _Grafana, resources: Resources) -> None:
    """Addresses that were entered in Grafana stay, unless others are given."""
    path, fallback = f"{_ALERTING}/contact-points", resources.fallback_receiver
    known = {
        found["uid"] for found in grafana.call("GET", path) if found["name"] == fallback["name"]
    }
    for receiver in resources.receivers or ([] if known else [fallback]):
        if receiver["uid"] in known:
            grafana.call("PUT", f"{path}/{receiver['uid']}", receiver)
        else:
            grafana.call("POST", path, receiver)
