"""A stand-in for Grafana, written from its HTTP API reference: routes, statuses, required keys."""

import json
import re

_RULE_KEYS = "condition data execErrState folderUID for noDataState orgID ruleGroup title"
_CONTACTS = "/api/v1/provisioning/contact-points"


class GrafanaStandIn:
    def __init__(self, authorization):
        self._authorization = authorization
        self.stored = {kind: {} for kind in ("folders", "sources", "boards", "contacts", "rules")}

    def answer(self, method, path, headers, body):
        if headers["Authorization"] != self._authorization:
            return 401, {"message": "Invalid API key"}
        routes = {
            "GET /api/folders": lambda _: (200, list(self.stored["folders"].values())),
            "POST /api/folders": lambda sent: self._create("folders", sent, "title", 200),
            "GET /api/datasources/uid/(.+)": self._source,
            "POST /api/datasources": lambda sent: self._create(
                "sources", sent, "name type url", 200
            ),
            "PUT /api/datasources/uid/(.+)": lambda sent, uid: self._update(
                "sources", sent, uid, 200
            ),
            "POST /api/dashboards/db": self._dashboard,
            f"GET {_CONTACTS}": lambda _: (200, list(self.stored["contacts"].values())),
            f"POST {_CONTACTS}": lambda sent: self._create("contacts", sent, "type settings", 202),
            f"PUT {_CONTACTS}/(.+)": lambda sent, uid: self._update("contacts", sent, uid, 202),
            "PUT /api/v1/provisioning/folder/(.+)/rule-groups/(.+)": self._rule_group,
        }
        for route, handle in routes.items():
            if found := re.fullmatch(route, f"{method} {path}"):
                return handle(json.loads(body or "null"), *found.groups())
        return 404, {"message": "Not found"}

    def _create(self, kind, sent, required, status):
        if not all(sent.get(key) for key in required.split()):
            return 400, {"message": "bad request data"}
        if sent["uid"] in self.stored[kind]:
            return 409, {"message": "already exists"}
        self.stored[kind][sent["uid"]] = sent
        return status, sent

    def _update(self, kind, sent, uid, status):
        if uid not in self.stored[kind]:
            return 404, {"message": "not found"}
        self.stored[kind][uid] = sent
        return status, None if status == 202 else sent

    def _source(self, _, uid):
        found = self.stored["sources"].get(uid)
        return (200, found) if found else (404, {"message": "Data source not found"})

    def _dashboard(self, sent):
        uid = sent["dashboard"]["uid"]
        if sent["folderUid"] not in self.stored["folders"]:
            return 400, {"message": "folder not found"}
        if uid in self.stored["boards"] and not sent.get("overwrite"):
            return 412, {"message": "The dashboard has been changed by someone else"}
        self.stored["boards"][uid] = sent["dashboard"]
        return 200, {"uid": uid, "status": "success"}

    def _rule_group(self, sent, folder, name):
        receivers = {contact["name"] for contact in self.stored["contacts"].values()}
        if folder not in self.stored["folders"] or sent["interval"] % 10:
            return 400, {"message": "invalid rule group"}
        for rule in sent["rules"]:
            sources = {step["datasourceUid"] for step in rule["data"]} - {"__expr__"}
            if (
                not set(_RULE_KEYS.split()) <= set(rule)
                or not sources <= set(self.stored["sources"])
                or rule["notification_settings"]["receiver"] not in receivers
            ):
                return 400, {"message": "invalid alert rule"}
        self.stored["rules"][name] = sent
        return 200, sent
