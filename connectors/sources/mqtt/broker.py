"""The connection to an MQTT broker, for both kinds of payload."""

import ssl
import time
import uuid
from abc import abstractmethod
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from connectors.sources.base import Position
from connectors.sources.faults import SET_ASIDE
from connectors.sources.live import LiveSource, WallClock, named_file, secret
from metering.errors import InputError
from metering.site.site_file import SourcePlan
from metering.site.sources.mqtt import BrokerSettings

MAX_PAYLOAD_BYTES = 4_000_000
_KEEPALIVE_SECONDS = 30
# Unsubscribing from it is a question that the broker must answer, and it publishes nothing.
_HEARTBEAT_TOPIC = "welltally/heartbeat"


class PayloadError(ValueError):
    """A message that cannot be used. Its text is fixed, since refusals are counted by it."""


class BrokerSource(LiveSource):
    """The hooks below run in the source's thread, with `_lock` held."""

    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None, lateness: float
    ) -> None:
        super().__init__(plan, position, clock, lateness)
        assert isinstance(plan.settings, BrokerSettings)
        self._broker = plan.settings
        self._port = self._broker.port or (8883 if self._broker.tls else 1883)
        self._password = secret(plan, "password_variable")
        self._tls = _tls_context(plan, self._broker) if self._broker.tls else None
        self._asked_at = 0.0
        self._answered = False

    @abstractmethod
    def _topics(self) -> list[str]: ...

    @abstractmethod
    def _receive(self, client: Client, message: MQTTMessage, now: int) -> None:
        """Take in one message, or raise PayloadError."""

    def _before_connecting(self, client: Client) -> None: ...

    def _subscribed(self, client: Client, now: int) -> None: ...

    def _broker_alive(self, client: Client, now: int) -> None: ...

    def _before_leaving(self, client: Client) -> None: ...

    def _serve(self) -> None:
        client = self._new_client()
        try:
            with self._lock:
                self._before_connecting(client)
            client.connect(self._broker.host, self._port, _KEEPALIVE_SECONDS)
            self._listen(client)
            self._before_leaving(client)
            client.disconnect()
        except OSError as error:
            raise ConnectionError(f"{self._broker.host}:{self._port}: {error}") from None
        finally:
            if connection := client.socket():
                connection.close()

    def _new_client(self) -> Client:
        name = self._broker.client_id or f"welltally{uuid.uuid4().hex[:14]}"
        client = Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        client.connect_timeout = self._timeout
        if self._broker.username:
            client.username_pw_set(self._broker.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_heartbeat
        client.on_message = self._on_message
        return client

    def _listen(self, client: Client) -> None:
        self._asked_at, self._answered = time.monotonic(), False
        while not self._stop.is_set():
            if client.loop(0.05) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                hint = "" if self._link.connected else "; check `tls` and the certificates"
                raise ConnectionError(f"the broker closed the connection{hint}")
            waited = time.monotonic() - self._asked_at
            if not self._answered and waited > self._timeout:
                raise ConnectionError("the broker does not answer")
            if self._answered and waited > self._heartbeat:
                self._asked_at, self._answered = time.monotonic(), False
                client.unsubscribe(_HEARTBEAT_TOPIC)

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            raise ConnectionError(f"refused ({reason}); check `username` and the password")
        client.subscribe([(topic, 1) for topic in self._topics() or [_HEARTBEAT_TOPIC]])

    def _on_subscribe(
        self, client: Client, _: Any, __: int, reasons: list[ReasonCode], ___: Any
    ) -> None:
        for topic, reason in zip(self._topics(), reasons, strict=False):
            if reason.is_failure:
                raise ConnectionError(f"the broker does not let this user subscribe to {topic}")
        self._answered = True
        with self._lock:
            now = self._heard()
            self._buffer.problems = dict.fromkeys(self.plan.addresses, "no value has come yet")
            self._subscribed(client, now)

    def _on_heartbeat(self, client: Client, *_: Any) -> None:
        self._answered = True
        with self._lock:
            self._broker_alive(client, self._heard())

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        if not self._answered:
            # The answer is queued behind this message: the link is busy, not dead.
            self._asked_at = time.monotonic()
        with self._lock:
            try:
                if len(message.payload) > MAX_PAYLOAD_BYTES:
                    raise PayloadError(f"larger than {MAX_PAYLOAD_BYTES:,} bytes")
                self._receive(client, message, self._heard())
            except PayloadError as error:
                self._buffer.faults.count(SET_ASIDE, f"messages were set aside: {error}")


def _tls_context(plan: SourcePlan, settings: BrokerSettings) -> ssl.SSLContext:
    key = "ca_certificate"
    try:
        authority = named_file(plan, key) if settings.ca_certificate else None
        context = ssl.create_default_context(cafile=authority)
        if settings.certificate:
            key = "certificate"
            # An empty password keeps OpenSSL from asking for one at the terminal.
            password = secret(plan, "key_password_variable") or ""
            context.load_cert_chain(
                named_file(plan, key), named_file(plan, "private_key"), password
            )
    except ssl.SSLError:
        also = ", `private_key` its key, and the key's password right" * (key == "certificate")
        raise InputError(f"sources.{plan.name}.{key}: it must be a PEM certificate{also}") from None
    return context
