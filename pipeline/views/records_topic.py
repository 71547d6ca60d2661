"""What the ledger makes itself, for the records topic. Workers send their own records there."""

from collections.abc import Sequence

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import Outgoing, send
from metering import wire
from metering.allocation_messages import Allocation
from metering.messages import Message, Record


def view_name(topic: str) -> str:
    """Without the broker, which each process may know by another address."""
    return f"kafka/{topic}"


def publish(cluster: Cluster, topic: str, messages: Sequence[Message]) -> None:
    send(cluster, [Outgoing(topic, one.site.encode(), wire.encode(one)) for one in messages])


def is_echo(message: Message) -> bool:
    """Whether it came from a ledger. Stored again, it could replace a newer provisional figure."""
    revised = isinstance(message, Record) and bool(message.revision or message.by)
    return revised or isinstance(message, Allocation)
