"""The topics: their names, and the settings that exact totals depend on."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import (
    AuthorizationError,
    InvalidReplicationFactorError,
    PolicyViolationError,
    TopicAlreadyExistsError,
)
from kafka.partitioner.default import murmur2

from connectors.kafka.cluster import MAX_REQUEST_BYTES
from connectors.kafka.sizes import DEFAULT_LIMIT
from metering.errors import InputError
from metering.wire import MAX_MESSAGE_BYTES

DEFAULT_RETENTION_DAYS = 14
_DAY_MS = 86_400_000
_STAMP, _BY_BROKER = "message.timestamp.type", "LogAppendTime"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topics:
    """`partitions` and `replicas` apply to new topics; `retention_days` to existing ones too."""

    prefix: str
    partitions: int = 1
    replicas: int | None = None
    retention_days: float | None = None
    max_message_bytes: int = DEFAULT_LIMIT

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.prefix):
            raise InputError("--prefix: use up to 100 letters, digits, dots, dashes or underscores")

    @property
    def frames(self) -> str:
        return f"{self.prefix}.frames"

    @property
    def records(self) -> str:
        return f"{self.prefix}.records"

    @property
    def events(self) -> str:
        return f"{self.prefix}.events"

    @property
    def live(self) -> str:
        return f"{self.prefix}.live"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def worker_state(self) -> str:
        return f"{self.prefix}.metering-state"

    @property
    def worker_group(self) -> str:
        return f"{self.prefix}.workers"

    @property
    def sink_group(self) -> str:
        return f"{self.prefix}.sink"


@dataclass(frozen=True)
class Layout:
    """A topic as the cluster has it. One that is deleted and made again gets a new `id`."""

    id: str
    partitions: int


def partition_of(key: bytes, partitions: int) -> int:
    """Where Kafka's own clients put a key."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def ensure_topics(admin: KafkaAdminClient, topics: Topics) -> dict[str, Layout]:
    """Create what is missing and check the rest. Several services may do so at once."""
    wanted = _configs(topics)
    try:
        _create_missing(admin, topics, wanted)
        layouts = describe(admin, list(wanted))
        _check_partitions(topics, layouts)
        _check_configs(admin, topics, wanted)
    except (AuthorizationError, PolicyViolationError) as error:
        raise InputError(
            f"Kafka does not let this user set up the topics {topics.prefix}.*; grant it, or "
            f"create them as docs/messages.md says ({type(error).__name__})"
        ) from None
    except InvalidReplicationFactorError:
        raise InputError("--replicas: the cluster has fewer brokers than that") from None
    return layouts


def describe(admin: KafkaAdminClient, names: list[str]) -> dict[str, Layout]:
    admin.wait_for_topics(names)
    return {
        topic["name"]: Layout(str(topic["topic_id"]), len(topic["partitions"]))
        for topic in admin.describe_topics(names)
    }


def _configs(topics: Topics) -> dict[str, dict[str, str]]:
    retention_ms = round((topics.retention_days or DEFAULT_RETENTION_DAYS) * _DAY_MS)
    largest_frame = max(2 * MAX_MESSAGE_BYTES, topics.max_message_bytes)
    stream = {
        "cleanup.policy": "delete",
        "retention.ms": str(retention_ms),
        "retention.bytes": "-1",
        "max.message.bytes": str(MAX_REQUEST_BYTES),
    }
    # Only closed segments are compacted, and a worker reads all that is left when it takes over.
    changelog = {
        "cleanup.policy": "compact",
        "segment.bytes": str(2 * MAX_REQUEST_BYTES),
        "segment.ms": "600000",
        "max.message.bytes": str(MAX_REQUEST_BYTES),
    }
    return {
        topics.frames: stream | {"max.message.bytes": str(largest_frame), _STAMP: _BY_BROKER},
        topics.records: stream,
        topics.events: stream,
        topics.live: stream,
        topics.dead_letters: stream | {"cleanup.policy": "compact,delete"},
        topics.worker_state: changelog,
    }


def _create_missing(
    admin: KafkaAdminClient, topics: Topics, wanted: dict[str, dict[str, str]]
) -> None:
    def create(partitions: dict[str, int]) -> None:
        requests = {
            name: {
                "num_partitions": count,
                "replication_factor": topics.replicas or -1,
                "configs": wanted[name],
            }
            for name, count in partitions.items()
            if name not in existing
        }
        if requests:
            with suppress(TopicAlreadyExistsError):
                admin.create_topics(requests)

    existing = set(admin.list_topics())
    create({topics.frames: topics.partitions})
    # Whoever made the frames topic has decided for the rest.
    count = describe(admin, [topics.frames])[topics.frames].partitions
    existing.add(topics.frames)
    create(dict.fromkeys(wanted, count) | {topics.dead_letters: 1})


def _check_partitions(topics: Topics, layouts: dict[str, Layout]) -> None:
    frames, state = (layouts[name].partitions for name in (topics.frames, topics.worker_state))
    if frames != state:
        raise InputError(
            f"topic {topics.frames} has {frames} partitions and {topics.worker_state} has "
            f"{state}; they must be equal, so use a new --prefix"
        )


def _check_configs(
    admin: KafkaAdminClient, topics: Topics, wanted: dict[str, dict[str, str]]
) -> None:
    resources = [ConfigResource("topic", name) for name in wanted]
    described = admin.describe_configs(resources, config_filter="all")["topic"]
    for name, configs in wanted.items():
        found = {key: entry["value"] for key, entry in described[name].items()}
        if not found:
            raise ConnectionError(f"Kafka does not know the settings of topic {name} yet")
        policy = configs["cleanup.policy"]
        if set(found["cleanup.policy"].split(",")) != set(policy.split(",")):
            raise InputError(
                f"topic {name} has cleanup.policy={found['cleanup.policy']}, which loses data; "
                f"set it to {policy}"
            )
        if (size := int(found["max.message.bytes"])) < topics.max_message_bytes:
            raise InputError(
                f"topic {name} has max.message.bytes={size}; raise that to "
                f"{topics.max_message_bytes}, or lower --kafka-max-message-bytes"
            )
        if _STAMP in configs and found.get(_STAMP) != _BY_BROKER:
            _stamp_by_broker(admin, name)
        retention = configs.get("retention.ms")
        if topics.retention_days and retention and found["retention.ms"] != retention:
            change = ConfigResource("topic", name, {"retention.ms": retention})
            if admin.alter_configs([change])["topic"][name] != "OK":
                raise InputError(f"--retention-days: Kafka refuses to change topic {name}")


def _stamp_by_broker(admin: KafkaAdminClient, name: str) -> None:
    """A topic of an earlier release, or made by hand. A refusal does not end the service."""
    with suppress(AuthorizationError, PolicyViolationError):
        change = ConfigResource("topic", name, {_STAMP: _BY_BROKER})
        if admin.alter_configs([change])["topic"][name] == "OK":
            return
    _log.warning(
        "set %s=%s on topic %s; until then, an edge cannot check its clock against Kafka's",
        *(_STAMP, _BY_BROKER, name),
    )
