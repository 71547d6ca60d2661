"""The stateful stages, and where their outputs go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec

from connectors.kafka.log import Received
from connectors.kafka.topics import Topics
from metering.allocation_messages import Allocation, AllocationInput
from metering.messages import Live, Message, Output, Record, Trend
from metering.wire import decode_json
from pipeline.service.admission import read_input, refuse_far_future
from processors.allocation import AllocationEngine, route
from processors.engine import SiteEngine


class Engine(Protocol):
    """Deterministic. `apply` raises InputError, and changes nothing, if it refuses a message."""

    def apply(self, message: Any) -> Iterable[Output]: ...
    def snapshot(self) -> bytes: ...


@dataclass(frozen=True)
class Stage:
    """One engine for each Kafka key of `topic`."""

    topic: str
    engine: Callable[[bytes | None], Engine]
    decode: Callable[[Received], Any]
    admit: Callable[[Any, Any, Received], None] = lambda engine, message, received: None
    route: Callable[[Output], Iterable[tuple[str, Message]]] = lambda output: ()
    """What an output gives the allocation stage, by key."""


def stages(topics: Topics) -> list[Stage]:
    routed: msgspec.json.Decoder[AllocationInput] = msgspec.json.Decoder(AllocationInput)

    def admit(engine: SiteEngine, message: object, received: Received) -> None:
        refuse_far_future(message, received.sent, engine.cursor)

    def read_routed(received: Received) -> AllocationInput:
        return decode_json(received.value or b"", routed)

    return [
        Stage(topics.frames, SiteEngine, read_input, admit, route),
        Stage(topics.allocation_inputs, AllocationEngine, read_routed),
    ]


def topic_of(output: Output, topics: Topics) -> str:
    if isinstance(output, Live | Trend):
        return topics.live
    return topics.records if isinstance(output, Record | Allocation) else topics.events
