"""Putting resources into Grafana over its HTTP API. Nothing else uses grafana-api."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from connectors.http_settings import ca_file, check_url, read_token
from metering.errors import InputError

TOKEN_VARIABLE = "WELLTALLY_GRAFANA_TOKEN"
CA_VARIABLE = "WELLTALLY_GRAFANA_CA_FILE"
_ALERTING = "/api/v1/provisioning"
_NOTIFICATIONS = "notifications.alerting.grafana.app/v1beta1"
_NOBODY = "nobody@example.invalid"
"""An earlier `push` gave it to a contact point that had no other address."""
_EDITABLE = {"X-Disable-Provenance": "true"}
_Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Resources:
    """Each as the HTTP API takes it. The contact point has the name of the folder."""

    folder: str
    data_source: _Json
    dashboards: list[_Json]
    receivers: list[_Json]
    rule_group: _Json

    def rules(self, *, to_contact_point: bool) -> list[_Json]:
        """Without the contact point, Grafana's own notification policies route the alerts."""
        left_out = "" if to_contact_point else "notification_settings"
        return [
            {key: value for key, value in rule.items() if key != left_out}
            for rule in self.rule_group["rules"]
        ]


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
        self._api.url = self._url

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
            raise self._explained(f"{method} {path}", error.status_code, error.response) from None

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


def push(url: str, resources: Resources) -> bool:
    """Create or replace each by its uid, so that pushing again changes nothing.

    Tells whether the alerts go to our contact point.
    """
    grafana, folder = _Grafana(url), resources.folder
    # A user without rights to a folder is told 403 whether or not it exists, so list them.
    if not any(found["uid"] == folder for found in grafana.call("GET", "/api/folders")):
        grafana.call("POST", "/api/folders", {"uid": folder, "title": folder})

    source = f"/api/datasources/uid/{resources.data_source['uid']}"
    if grafana.find(source):
        grafana.call("PUT", source, resources.data_source)
    else:
        grafana.call("POST", "/api/datasources", resources.data_source)

    for dashboard in resources.dashboards:
        body = {"dashboard": dashboard, "folderUid": folder, "overwrite": True}
        grafana.call("POST", "/api/dashboards/db", body)

    contact: _ContactPoint | _LegacyContactPoint
    try:
        contact = _ContactPoint(grafana, folder)
        wanted = _give_receivers(contact, resources.receivers)
    except InputError:  # that API is a beta of Grafana 13
        contact = _LegacyContactPoint(grafana, folder)
        wanted = _give_receivers(contact, resources.receivers)
    group = resources.rule_group | {"rules": resources.rules(to_contact_point=bool(wanted))}
    grafana.call("PUT", f"{_ALERTING}/folder/{folder}/rule-groups/{group['title']}", group)
    if contact.receivers and not wanted:
        with suppress(InputError):  # a notification policy still names it
            contact.store([])
    return bool(wanted)


def _give_receivers(
    contact: "_ContactPoint | _LegacyContactPoint", given: list[_Json]
) -> list[_Json]:
    """Addresses that were entered in Grafana stay, unless others of their type are given."""
    wanted = [one for one in contact.receivers if one["settings"].get("addresses") != _NOBODY]
    for receiver in given:
        same = [one for one in contact.receivers if one["uid"] == receiver["uid"]]
        same += [one for one in contact.receivers if one["type"] == receiver["type"]]
        uid = (same[0] if same else receiver)["uid"]
        wanted = [one for one in wanted if one["uid"] != uid] + [receiver | {"uid": uid}]
    if wanted and (given or wanted != contact.receivers):
        contact.store(wanted)
    return wanted


class _ContactPoint:
    def __init__(self, grafana: _Grafana, name: str) -> None:
        organisation = grafana.call("GET", "/api/org")["id"]
        namespace = "default" if organisation == 1 else f"org-{organisation}"
        self._grafana, self._name = grafana, name
        self._path = f"/apis/{_NOTIFICATIONS}/namespaces/{namespace}/receivers"
        known = grafana.call("GET", self._path)["items"]
        self._found = next((one for one in known if one["spec"]["title"] == name), None)
        self.receivers: list[_Json] = self._found["spec"]["integrations"] if self._found else []

    def store(self, receivers: list[_Json]) -> None:
        known = {one["uid"] for one in self.receivers}
        integrations = [{"version": "v1"} | one for one in receivers]
        for integration in integrations:
            integration.pop("name", None)
            if integration["uid"] not in known:
                del integration["uid"]  # Grafana gives it one
        spec = {"title": self._name, "integrations": integrations}
        body = {"apiVersion": _NOTIFICATIONS, "kind": "Receiver", "metadata": {}, "spec": spec}
        if not self._found:
            self._grafana.call("POST", self._path, body)
            return
        path = f"{self._path}/{self._found['metadata']['name']}"
        if receivers:
            self._grafana.call("PUT", path, body | {"metadata": self._found["metadata"]})
        else:
            self._grafana.call("DELETE", path)


class _LegacyContactPoint:
    """Through the routes that Grafana 13 deprecates, and that are the only ones before it."""

    _PATH = f"{_ALERTING}/contact-points"

    def __init__(self, grafana: _Grafana, name: str) -> None:
        self._grafana = grafana
        known = grafana.call("GET", self._PATH)
        self.receivers: list[_Json] = [one for one in known if one["name"] == name]

    def store(self, receivers: list[_Json]) -> None:
        known = {one["uid"]: one for one in self.receivers}
        for receiver in receivers:
            if (before := known.pop(receiver["uid"], None)) is None:
                self._grafana.call("POST", self._PATH, receiver)
            elif receiver is not before:
                self._grafana.call("PUT", f"{self._PATH}/{receiver['uid']}", receiver)
        for uid in known:
            self._grafana.call("DELETE", f"{self._PATH}/{uid}")
