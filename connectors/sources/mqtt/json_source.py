"""Plain JSON over MQTT."""

from paho.mqtt.client import Client, MQTTMessage

from connectors.sources.base import Position
from connectors.sources.live import WallClock
from connectors.sources.mqtt.broker import BrokerSource, PayloadError
from connectors.sources.mqtt.json_payload import parse_samples
from metering.frames import Quality
from metering.site.site_file import SourcePlan
from metering.site.sources.mqtt import JsonField, MqttSettings


class JsonSource(BrokerSource):
    """Values are never repeated: a living broker does not prove that the publisher lives."""

    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None = None
    ) -> None:
        assert isinstance(plan.settings, MqttSettings)
        self._settings = settings = plan.settings
        super().__init__(plan, position, clock, settings.lateness if settings.time_field else 0)
        self._fields: dict[str, dict[str, str | None]] = {}
        for tag, address in plan.addresses.items():
            assert isinstance(address, JsonField)
            topic = address.topic or settings.topic or ""
            self._fields.setdefault(topic, {})[tag] = address.field

    def _topics(self) -> list[str]:
        return list(self._fields)

    def _receive(self, client: Client, message: MQTTMessage, now: int) -> None:
        fields = self._fields.get(message.topic, {})
        try:
            if message.retain and not self._settings.time_field:
                raise PayloadError("retained, and of unknown age without `time_field`")
            samples = parse_samples(bytes(message.payload), fields, self._settings, now)
        except PayloadError as error:
            for tag in fields.keys() & self._buffer.problems.keys():
                self._buffer.problems[tag] = f"its last message was set aside: {error}"
            raise
        if not self._settings.time_field:
            for sample in samples:
                self._buffer.add(sample, now)
        elif message.retain:  # its age says nothing of the publisher's clock
            shifted = self._device_clock(message.topic).shifted
            for tag, time, value, quality in samples:
                self._buffer.add((tag, shifted(time), value, quality), now)
        else:
            self._add_stamped(samples, now, message.topic)
        for sample in samples:
            if sample[3] == Quality.BAD:
                self._buffer.problems[sample[0]] = "its quality is not good, or it is not a number"
