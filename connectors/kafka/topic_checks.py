"""Judging a topic that someone else made or changed: what would lose data, and what is unwise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from metering.errors import InputError

_DAY_MS = 86_400_000
_LEAST_RETENTION = {"retention.ms": 600_000, "retention.bytes": 16 * 2**20}
"""With less, messages would expire during an ordinary restart."""
_LARGE_SEGMENT_BYTES = 256 * 2**20


@dataclass(frozen=True)
class FoundTopic:
    name: str
    settings: Mapping[str, str]
    replicas: int
    brokers: int = 1
    """That hold any of our topics."""

    @property
    def policy(self) -> set[str]:
        return {word.strip() for word in self.settings["cleanup.policy"].split(",")}

    def number(self, key: str, default: int = -1) -> int:
        """Not every product that speaks Kafka's protocol has every setting."""
        return int(self.settings.get(key) or default)

    def has(self, key: str) -> str:
        return f"topic {self.name} has {key}={self.settings[key]}"


def fitting_in_sync(replicas: int, cluster_default: int) -> int:
    """Two copies of each confirmed message, if one broker can then still fail."""
    return min(max(cluster_default, 2 if replicas > 2 else 1), replicas)


def refuse_harm(topic: FoundTopic, policy: str, message_bytes: int, *, for_screens: bool) -> None:
    """`policy` is the `cleanup.policy` that we would give it."""
    if topic.policy - {"", *policy.split(",")}:
        raise InputError(f"{topic.has('cleanup.policy')}, which loses data; set it to {policy}")
    if 0 <= topic.number("max.message.bytes") < message_bytes:
        raise InputError(
            f"{topic.has('max.message.bytes')}; raise that to {message_bytes}, or lower "
            "--kafka-max-message-bytes"
        )
    if "delete" in topic.policy and not for_screens:
        for key, least in _LEAST_RETENTION.items():
            if 0 <= topic.number(key) < least:
                raise InputError(
                    f"{topic.has(key)}, which loses data before it is read; set retention.bytes=-1 "
                    "and a retention.ms of some days"
                )


def cautions(topic: FoundTopic, policy: str) -> Iterator[str]:
    if "delete" in topic.policy and topic.number("retention.bytes") >= 0:
        yield f"{topic.has('retention.bytes')}, so a replay can push unread messages out; set -1"
    if "delete" in topic.policy and 0 <= topic.number("retention.ms") < _DAY_MS:
        yield f"{topic.has('retention.ms')}, so a service that is down for that long loses data"
    if policy == "compact" and (
        "compact" not in topic.policy
        or (
            topic.number("segment.bytes") > _LARGE_SEGMENT_BYTES
            and topic.number("segment.ms") > _DAY_MS
        )
    ):
        yield (
            f"topic {topic.name} is seldom compacted, so workers start slowly; set "
            "cleanup.policy=compact and segment.bytes=67108864"
        )
    yield from _about_copies(topic)


def _about_copies(topic: FoundTopic) -> Iterator[str]:
    key, unclean = "min.insync.replicas", "unclean.leader.election.enable"
    in_sync, replicas = topic.number(key, 0), topic.replicas
    if replicas == 1 and topic.brokers > 1:
        yield f"topic {topic.name} has one replica, so it is lost with one broker's disk"
    if in_sync > replicas:
        yield f"{topic.has(key)}, over its replicas, so Kafka may refuse writes; set {replicas}"
    elif in_sync == replicas > 1:
        yield f"{topic.has(key)}, so nothing is written while any one of its brokers is down"
    elif 0 < in_sync < fitting_in_sync(replicas, 1):
        yield f"{topic.has(key)}, so one broker's failure can lose confirmed messages; set 2"
    if replicas > 1 and topic.settings.get(unclean) == "true":
        yield f"{topic.has(unclean)}, so a broker's failure can lose confirmed messages; set false"
