"""What the ledger makes itself, for the records topic. Workers send their own records there."""

from collections.abc import Sequence

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import Outgoing, Received, send
from metering import wire
from metering.allocation_messages import Allocation
from metering.messages import Message, Record

_FROM_THE_LEDGER = ("welltally-from", b"ledger")


def view_name(topic: str) -> str:
    """Without the broker, which each process may know by another address."""
    return f"kafka/{topic}"


def publish(cluster: Cluster, topic: str, messages: Sequence[Message]) -> None:
    if outgoing := [
        Outgoing(topic, message.site.encode(), wire.encode(message), [_FROM_THE_LEDGER])
        for message in messages
        if isinstance(message, Allocation) or _is_revised(message)
    ]:
        send(cluster, outgoing)


def is_echo(received: Received, message: Message) -> bool:
    """Whether it came from a ledger. Stored again, it could replace a newer provisional figure."""
    return _is_revised(message) or _FROM_THE_LEDGER in received.headers


def _is_revised(message: Message) -> bool:
    """A record that `close` has made final has an author, and may still be revision 0."""
    return isinstance(message, Record) and bool(message.revision or message.by)
