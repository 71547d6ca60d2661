"""Subscribes to an OPC UA server's data changes (OPC 10000-4, 5.13 and 7.11)."""

import asyncio
import base64
import contextlib
import logging
import time
import uuid
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.subscription import Subscription
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from connectors.sources.base import Position
from connectors.sources.live import LiveSource, WallClock, secret
from connectors.sources.live_buffer import graded
from connectors.sources.opcua.security import Certificates
from metering.frames import Quality
from metering.site.site_file import SourcePlan
from metering.site.sources.opcua import NODE_ID, Node, OpcUaSettings
from metering.times import from_datetime

# Its failures reach the user through `health`, and its debug lines can hold credentials.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)

OVERFLOWED = "times the server's queue overflowed and lost values; lengthen `interval`"
RETRY_NODES_SECONDS = 10.0
_QUEUE_SIZE = 1000
_OVERFLOW_BITS = 0x480
_SEVERITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD)
_SESSION_TIMEOUT_MS = 60_000
_SERVER_CLOCK = f"i={ObjectIds.Server_ServerStatus_CurrentTime}"
_LOGIN_HINT = "check `username` and the password"
_HINTS = {
    "BadUserAccessDenied": _LOGIN_HINT,
    "BadIdentityTokenRejected": _LOGIN_HINT,
    "BadIdentityTokenInvalid": _LOGIN_HINT,
    "BadCertificateUntrusted": "have the server trust `certificate`",
    "BadSecurityChecksFailed": "have the server trust `certificate`; check `server_certificate`",
}


class OpcUaSource(LiveSource):
    """The server's own clock is subscribed to as well: its ticks prove that silence is steady."""

    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None = None
    ) -> None:
        assert isinstance(plan.settings, OpcUaSettings)
        self._settings = settings = plan.settings
        self._by_device = settings.timestamps == "device"
        super().__init__(plan, position, clock, settings.lateness if self._by_device else 0)
        self._password = secret(plan, "password_variable")
        self._certificates = None if settings.security == "none" else Certificates.load(plan)
        self._nodes = {tag: at.node for tag, at in plan.addresses.items() if isinstance(at, Node)}
        self._tags = dict(enumerate(self._nodes, start=1))
        """By client handle. The server's clock has the next."""
        self._reported: set[str] = set()
        self._last_notified = 0.0
        self._ended_by: str | None = None

    def _serve(self) -> None:
        url = self._settings.url
        try:
            asyncio.run(self._session())
        except UaStatusCodeError as error:
            name = ua.StatusCode(error.code).name
            hint = f"; {_HINTS[name]}" if name in _HINTS else ""
            raise ConnectionError(f"{url} answers {name}{hint}") from None
        except (OSError, UaError, asyncio.CancelledError) as error:
            unheard = self._certificates and not self._link.connected
            hint = "; check `url`, `security` and the certificates" if unheard else ""
            raise ConnectionError(f"{url}: {str(error) or 'no answer'}{hint}") from None

    async def _session(self) -> None:
        client = Client(self._settings.url, self._timeout, watchdog_intervall=self._timeout)
        client.name = client.description = "welltally"
        client.session_timeout = _SESSION_TIMEOUT_MS
        if self._settings.username:
            client.set_user(self._settings.username)
        if self._password:
            client.set_password(self._password)
        if self._certificates:
            await self._certificates.secure(client, self._settings.security)
        await client.connect()
        try:
            await self._watch(client)
        finally:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.disconnect(), self._timeout)

    async def _watch(self, client: Client) -> None:
        self._reported, self._ended_by = set(), None
        period = min(self._settings.interval, self._heartbeat)
        # With a handler there is no queue on this side to overflow.
        subscription = await client.create_subscription(1000 * period, self)
        refused = await self._monitor(client, subscription, self._tags)
        clock = _item(len(self._tags) + 1, _node_id(_SERVER_CLOCK, []), self._heartbeat, 1)
        (ticking,) = await subscription.create_monitored_items([clock])
        if isinstance(ticking, ua.StatusCode):
            raise ConnectionError(f"its clock cannot be subscribed to ({ticking.name})")
        # Many servers' clocks tick only once a second.
        patience = max(self._heartbeat, 1.0) + period + self._timeout
        self._last_notified = tried_at = time.monotonic()
        while not self._stop.is_set():
            await asyncio.sleep(0.1)
            await client.check_connection()
            if self._ended_by:
                raise ConnectionError(f"the subscription ended with {self._ended_by}")
            if time.monotonic() - self._last_notified > patience:
                raise ConnectionError("the subscription fell silent")
            # A server that has just started may not have loaded all its nodes yet.
            if refused and time.monotonic() - tried_at > RETRY_NODES_SECONDS:
                refused = await self._monitor(client, subscription, refused)
                tried_at = time.monotonic()

    async def _monitor(
        self, client: Client, subscription: Subscription, tags: dict[int, str]
    ) -> dict[int, str]:
        """Add tags to the subscription, and return those that the server does not have."""
        namespaces = await client.get_namespace_array()
        items, refused = {}, dict(tags)
        for handle, tag in tags.items():
            try:
                node = _node_id(self._nodes[tag], namespaces)
            except LookupError as error:
                self._refuse(tag, str(error))
            else:
                items[handle] = _item(handle, node, self._settings.interval, _QUEUE_SIZE)
        results = await subscription.create_monitored_items(items.values()) if items else []
        for handle, result in zip(items, results, strict=True):
            if isinstance(result, ua.StatusCode):
                self._refuse(tags[handle], f"{self._nodes[tags[handle]]}: {result.name}")
            else:
                del refused[handle]
        return refused

    def _refuse(self, tag: str, reason: str) -> None:
        with self._lock:
            self._buffer.end([tag], self._clock.now(), reason)

    def status_change_notification(self, status: ua.StatusChangeNotification) -> None:
        """Called by asyncua."""
        self._ended_by = status.Status.name

    def datachange_notification(self, node: object, value: object, data: Any) -> None:
        """Called by asyncua."""
        self._last_notified = time.monotonic()
        with self._lock:
            now = self._heard()
            if tag := self._tags.get(data.monitored_item.ClientHandle):
                self._record(tag, value, data.monitored_item.Value, now)
            else:
                if self._by_device and isinstance(value, datetime):
                    self._device_clock().measure(from_datetime(value), now)
                self._buffer.prove(self._nodes, now)

    def _record(self, tag: str, value: object, data: ua.DataValue, now: int) -> None:
        status = data.StatusCode or ua.StatusCode()
        if status.value & _OVERFLOW_BITS == _OVERFLOW_BITS:
            self._buffer.notes[OVERFLOWED] += 1
        # A null time stamp may also arrive as the year 1601.
        stamps = [
            at for at in (data.SourceTimestamp, data.ServerTimestamp) if at and at.year > 1601
        ]
        moment = now
        if stamps and self._by_device:
            moment = self._device_clock().passed_on(from_datetime(stamps[0]), now)
        sample = graded(tag, moment, value, _SEVERITIES[status.value >> 30])
        self._buffer.change(sample, now, initial=tag not in self._reported)
        self._reported.add(tag)
        if sample[3] == Quality.BAD:
            bad_status = status.value >> 31
            self._buffer.problems[tag] = status.name if bad_status else "its value is not a number"


def _node_id(text: str, namespaces: list[str]) -> ua.NodeId:
    parts = NODE_ID.fullmatch(text)
    assert parts
    if parts["uri"] and parts["uri"] not in namespaces:
        raise LookupError(f"the server has no namespace {parts['uri']}")
    index = namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
    identifier: Any = parts["text"]
    if parts["number"]:
        identifier = int(parts["number"])
    elif parts["guid"]:
        identifier = uuid.UUID(parts["guid"])
    elif parts["base64"]:
        identifier = base64.b64decode(parts["base64"])
    return ua.NodeId(identifier, ua.Int16(index))


def _item(
    handle: int, node: ua.NodeId, seconds: float, queue: int
) -> ua.MonitoredItemCreateRequest:
    item = ua.MonitoredItemCreateRequest()
    item.ItemToMonitor.NodeId = node
    item.ItemToMonitor.AttributeId = AttributeIds.Value
    item.MonitoringMode = ua.MonitoringMode.Reporting
    item.RequestedParameters.ClientHandle = handle
    item.RequestedParameters.SamplingInterval = 1000 * seconds
    item.RequestedParameters.QueueSize = queue
    item.RequestedParameters.DiscardOldest = True
    return item
