"""Sparkplug B over MQTT. It publishes only if `request_rebirth` or `primary_host` is set."""

import json

from paho.mqtt.client import Client, MQTTMessage

from connectors.sources.base import Position
from connectors.sources.live import WallClock
from connectors.sources.mqtt.broker import BrokerSource
from connectors.sources.mqtt.sparkplug_node import NO_BIRTH, EdgeNode
from connectors.sources.mqtt.sparkplug_payload import decode, rebirth_request
from metering.site.site_file import SourcePlan
from metering.site.sources.mqtt import SparkplugSettings
from metering.times import BEGINNING, SECOND

REBIRTH_INTERVAL = 30 * SECOND
_NAMESPACE = "spBv1.0"


class SparkplugSource(BrokerSource):
    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None = None
    ) -> None:
        assert isinstance(plan.settings, SparkplugSettings)
        self._settings = settings = plan.settings
        lateness = settings.lateness if settings.timestamps == "device" else 0
        super().__init__(plan, position, clock, lateness)
        self._node = EdgeNode(plan, self._buffer, self._device_clock())
        self._rebirth_asked = BEGINNING
        self._state_topic = settings.primary_host and f"{_NAMESPACE}/STATE/{settings.primary_host}"
        self._connected_ms = 0

    def _topic(self, kind: str) -> str:
        return f"{_NAMESPACE}/{self._settings.group}/{kind}/{self._settings.node}"

    def _topics(self) -> list[str]:
        # Every device's messages, since they all take their turn in the node's sequence.
        return [
            *(self._topic(kind) for kind in ("NBIRTH", "NDATA", "NDEATH")),
            *(f"{self._topic(kind)}/+" for kind in ("DBIRTH", "DDATA", "DDEATH")),
            *([self._state_topic] if self._state_topic else []),
        ]

    def _before_connecting(self, client: Client) -> None:
        # A birth may have passed while the link was down, so the old aliases are void.
        self._node = EdgeNode(self.plan, self._buffer, self._device_clock())
        self._connected_ms = self._clock.wall() // 1000
        if self._state_topic:
            client.will_set(self._state_topic, self._state(online=False), qos=1, retain=True)

    def _subscribed(self, client: Client, now: int) -> None:
        self._buffer.problems = dict.fromkeys(self.plan.addresses, NO_BIRTH)
        self._publish_state(client, online=True)
        self._ask_for_birth(client, now)

    def _broker_alive(self, client: Client, now: int) -> None:
        self._node.broker_alive(now)
        self._ask_for_birth(client, now)

    def _before_leaving(self, client: Client) -> None:
        self._publish_state(client, online=False)

    def _receive(self, client: Client, message: MQTTMessage, now: int) -> None:
        if message.retain:
            return  # It tells of the past, and could pass for a living node.
        if message.topic == self._state_topic:
            if b"false" in message.payload:
                self._publish_state(client, online=True)
            return
        _, _, kind, _, *device = message.topic.split("/")
        payload = decode(bytes(message.payload))
        self._node.receive(kind, device[0] if device else None, payload, now)
        self._ask_for_birth(client, now)

    def _ask_for_birth(self, client: Client, now: int) -> None:
        wanted = self._settings.request_rebirth and self._node.needs_birth
        if wanted and now - self._rebirth_asked >= REBIRTH_INTERVAL:
            self._rebirth_asked = now
            self._buffer.notes["rebirths were requested"] += 1
            client.publish(self._topic("NCMD"), rebirth_request(self._clock.wall()))

    def _state(self, *, online: bool) -> str:
        return json.dumps({"online": online, "timestamp": self._connected_ms})

    def _publish_state(self, client: Client, *, online: bool) -> None:
        if self._state_topic:
            client.publish(self._state_topic, self._state(online=online), qos=1, retain=True)
