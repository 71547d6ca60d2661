"""The HTTP routes that InfluxDB 1, 2 and 3 share, and what their refusals mean."""

import base64
import json
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from connectors.http_settings import ca_file, check_url, read_token
from connectors.influxdb.line_protocol import NS, stored_name
from connectors.influxdb.server_clock import ServerClock, steady_time
from metering.errors import InputError
from metering.times import iso

TOKEN_VARIABLE = "WELLTALLY_INFLUX_TOKEN"
CA_VARIABLE = "WELLTALLY_INFLUX_CA_FILE"
TIMEOUT_MS = 20_000
_BAD_LINES = (400, 413, 422)


class RefusedError(Exception):
    """A request that the server understood, and that would fail again."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Server:
    """Nothing is sent before the first write or query, so the server may start later."""

    def __init__(self, url: str, bucket: str, org: str) -> None:
        from influxdb_client.client.influxdb_client import InfluxDBClient  # a third of a second

        check_influx_url(url)
        self._token, authority = read_token(TOKEN_VARIABLE), ca_file(CA_VARIABLE)
        self.url, self._bucket, self._org = url.rstrip("/"), bucket, org
        self._client: Any = InfluxDBClient(self.url, timeout=TIMEOUT_MS, ssl_ca_cert=authority)
        self._clock = ServerClock()

    def write(self, lines: list[str]) -> str | None:
        """Store the lines; if the server objects to any of them, return its reason."""
        body = "\n".join(lines).encode(errors="replace")
        try:
            try:
                self._write(body)
            except RefusedError as refusal:
                if refusal.status != 404 or self._version >= (2, 0):
                    raise
                self._create_database()
                self._write(body)
        except RefusedError as refusal:
            if refusal.status in _BAD_LINES:
                return str(refusal)
            raise InputError(
                f"InfluxDB at {self.url}: {refusal}; check --influx, --influx-bucket and "
                "--influx-org, and that the bucket exists"
            ) from None
        return None

    def query(self, influxql: str) -> list[dict[str, Any]]:
        """The series that the statements give, with times in nanoseconds."""
        parameters = {"db": self._bucket, "epoch": "ns", "q": influxql}
        try:
            reply = self._call("POST", "/query", parameters, self._authorization())
        except RefusedError as refusal:
            raise InputError(f"InfluxDB refused the query: {refusal}") from None
        results = json.loads(reply.data)["results"]
        if errors := [result["error"] for result in results if "error" in result]:
            raise InputError(f"InfluxDB refused the query: {errors[0]}")
        return [series for result in results for series in result.get("series", [])]

    def clock_lead(self) -> int:
        """How far the server's clock is ahead of this machine's."""
        _ = self._version  # so that there has been a reply
        return self._clock.lead()

    def delete(self, measurements: Sequence[str], tag: str, value: str, before: int) -> None:
        """The points from before a time whose tag has this value."""
        if self._version >= (3, 0):
            raise InputError("InfluxDB 3 cannot delete single points")
        if self._version < (2, 0):
            text = stored_name(value).replace("'", r"\'")
            self._delete_where(measurements, f"\"{tag}\" = '{text}' AND time < {before * NS}")
            return
        text = stored_name(value).replace('"', r"\"")
        place = {"bucket": self._bucket, "org": self._org}
        for measurement in measurements:
            predicate = f'_measurement="{measurement}" AND {tag}="{text}"'
            body = {"start": iso(0), "stop": iso(before), "predicate": predicate}
            try:
                self._call("POST", "/api/v2/delete", place, self._authorization(), body)
            except RefusedError as refusal:
                raise InputError(f"InfluxDB refused to delete: {refusal}") from None

    def close(self) -> None:
        self._client.api_client.rest_client.pool_manager.clear()

    def _delete_where(self, measurements: Sequence[str], condition: str) -> None:
        """InfluxDB 1 deletes from every retention policy, and only the default one is ours."""
        for found in self.query("SHOW RETENTION POLICIES"):
            for policy in (name for name, *_, default in found.get("values", []) if not default):
                copies = ", ".join(f"{_quoted(policy)}.{_quoted(one)}" for one in measurements)
                if self.query(f"SELECT * FROM {copies} WHERE {condition} LIMIT 1"):
                    raise InputError(f"their copies in the retention policy {policy} would go too")
        self.query(f"DELETE FROM {', '.join(map(_quoted, measurements))} WHERE {condition}")

    @cached_property
    def _version(self) -> tuple[int, ...]:
        """A server that does not say is taken for a recent one."""
        try:
            reply = self._call("GET", "/ping", {}, self._token and f"Token {self._token}")
        except RefusedError as refusal:
            raise InputError(f"--influx: {self.url} is not an InfluxDB: {refusal}") from None
        found = re.match(r"v?(\d+)\.(\d+)", reply.getheader("X-Influxdb-Version") or "")
        return tuple(map(int, found.groups())) if found else (3, 0)

    def _authorization(self) -> str:
        if self._token and self._version < (1, 8):
            return f"Basic {base64.b64encode(self._token.encode()).decode()}"
        return self._token and f"Token {self._token}"

    def _write(self, body: bytes) -> None:
        if self._version < (1, 8):
            path, parameters = "/write", {"db": self._bucket, "precision": "n"}
        elif self._version[0] == 2 and not self._org:
            raise InputError("InfluxDB 2 needs the organisation; give --influx-org")
        else:
            path = "/api/v2/write"
            parameters = {"bucket": self._bucket, "org": self._org or "-", "precision": "ns"}
        self._call("POST", path, parameters, self._authorization(), body)

    def _create_database(self) -> None:
        self.query(f"CREATE DATABASE {_quoted(self._bucket)}")

    def _call(
        self,
        method: str,
        path: str,
        parameters: dict[str, str],
        authorization: str,
        body: bytes | dict[str, str] = b"",
    ) -> Any:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        form = "application/json" if isinstance(body, dict) else "text/plain; charset=utf-8"
        headers = {"Content-Type": form}
        if authorization:
            headers["Authorization"] = authorization
        sent = steady_time()
        try:
            reply = self._client.api_client.request(
                method, self.url + path, query_params=parameters, headers=headers, body=body
            )
        except HTTPError as error:
            raise ConnectionError(f"InfluxDB at {self.url} does not answer: {error}") from None
        except ApiException as error:
            raise self._explained(error.status, str(error.body or error.reason)) from None
        self._clock.hear(reply.getheader("Date") or "", sent)
        return reply

    def _explained(self, status: int, reply: str) -> Exception:
        reason = " ".join(reply.split())[:500]
        if self._token:
            reason = reason.replace(self._token, "***")
        if status in (401, 403):
            return InputError(
                f"InfluxDB at {self.url} refused access ({status}); set {TOKEN_VARIABLE} to a "
                "token that may write, or to user:password for InfluxDB 1"
            )
        if "CERTIFICATE_VERIFY_FAILED" in reason:
            return InputError(
                f"the certificate of InfluxDB at {self.url} is not trusted; check the host name, "
                f"and set {CA_VARIABLE} to the certificate of its authority"
            )
        if status in (0, 408, 429) or status >= 500:
            return ConnectionError(f"InfluxDB at {self.url} is not available ({status}): {reason}")
        return RefusedError(status, reason)


def _quoted(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def check_influx_url(url: str) -> None:
    check_url(url, "--influx", TOKEN_VARIABLE, "http://127.0.0.1:8086")
