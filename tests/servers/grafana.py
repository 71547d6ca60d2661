"""A stand-in for Grafana, written from its HTTP API reference: routes, statuses, required keys."""

import json
import re

_RULE_KEYS = "condition data execErrState folderUID for noDataState orgID ruleGroup title"
_CONTACTS = "/api/v1/provisioning/contact-points"
_RECEIVERS = "/apis/notifications.alerting.grafana.app/v1beta1/namespaces/org-2/receivers"


class GrafanaStandIn:
    """Before version 13 it has only the old routes of contact points; from it, only the new."""

    def __init__(self, authorization, version=12):
        self._authorization, self._version = authorization, version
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
            "GET /api/org": lambda _: (200, {"id": 2}),
            "PUT /api/v1/provisioning/folder/(.+)/rule-groups/(.+)": self._rule_group,
        }
        if self._version < 13:
            routes |= {
                f"GET {_CONTACTS}": lambda _: (200, list(self.stored["contacts"].values())),
                f"POST {_CONTACTS}": lambda s: self._create("contacts", s, "type settings", 202),
                f"PUT {_CONTACTS}/(.+)": lambda s, uid: self._update("contacts", s, uid, 202),
                f"DELETE {_CONTACTS}/(.+)": lambda _, uid: self._delete([uid]),
            }
        else:
            routes |= {
                f"GET {_RECEIVERS}": self._receivers,
                f"POST {_RECEIVERS}": lambda sent: self._receiver(sent, None),
                f"PUT {_RECEIVERS}/r1": lambda sent: self._receiver(sent, "7"),
                f"DELETE {_RECEIVERS}/r1": lambda _: self._delete([*self.stored["contacts"]]),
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

    def _delete(self, uids):
        rules = [rule for group in self.stored["rules"].values() for rule in group["rules"]]
        left = {uid: one for uid, one in self.stored["contacts"].items() if uid not in uids}
        if not left and any("notification_settings" in rule for rule in rules):
            return 409, {"message": "the contact point is in use"}
        self.stored["contacts"] = left
        return 200, {}

    def _receivers(self, _):
        contacts = self.stored["contacts"].values()
        spec = {
            "title": "welltally",
            "integrations": [{k: one[k] for k in ("uid", "type", "settings")} for one in contacts],
        }
        item = {"metadata": {"name": "r1", "resourceVersion": "7"}, "spec": spec}
        return 200, {"items": [item] if contacts else []}

    def _receiver(self, sent, version):
        known, spec = self.stored["contacts"], sent["spec"]
        if sent["metadata"].get("resourceVersion") != version or bool(known) != bool(version):
            return 409, {"message": "conflict"}
        if not all({"type", "version", "settings"} <= set(one) for one in spec["integrations"]):
            return 422, {"message": "invalid"}
        named = [{"uid": one["type"], "name": spec["title"]} | one for one in spec["integrations"]]
        self.stored["contacts"] = {one["uid"]: one for one in named}
        return 200 if version else 201, sent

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
        receivers = {None, *(contact["name"] for contact in self.stored["contacts"].values())}
        if folder not in self.stored["folders"] or sent["interval"] % 10:
            return 400, {"message": "invalid rule group"}
        for rule in sent["rules"]:
            sources = {step["datasourceUid"] for step in rule["data"]} - {"__expr__"}
            if (
                not set(_RULE_KEYS.split()) <= set(rule)
                or not sources <= set(self.stored["sources"])
                or rule.get("notification_settings", {}).get("receiver") not in receivers
            ):
                return 400, {"message": "invalid alert rule"}
        self.stored["rules"][name] = sent
        return 200, sent
