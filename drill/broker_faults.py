"""The faults that only a cluster of three brokers can have."""

import time

from connectors.kafka.topics import partition_of
from drill.load import ALLOCATING_SITES

_OFFSETS_TOPIC = "__consumer_offsets"
_FELT_AFTER_S = 9
"""A worker asks for the offsets every 3 s, and waits 5 s for the answer."""


def kill_leader(topic_name, field):
    """Data must flow while the broker is down. Half the time a service dies in the election."""
    brokers, chance = field.broker, field.chance
    if topic_name == "offsets":
        topic, partition = _OFFSETS_TOPIC, _coordinating_partition(field.topics.worker_group)
    else:
        site = chance.choice(ALLOCATING_SITES).encode()
        topic = getattr(field.topics, topic_name)
        partition = partition_of(site, field.topics.partitions)
    leader = brokers.leader(topic, partition)
    time.sleep(chance.uniform(0, 2))
    brokers.nodes[leader].kill()
    also = chance.choice(["worker", "sink", None, None])
    if also:
        time.sleep(chance.uniform(0, 6))
        field.kill(getattr(field, also))
        getattr(field, also).start()
    field.flowing()
    assert brokers.leader(topic, partition) != leader
    brokers.start()
    brokers.hand_leaders_back()
    time.sleep(_FELT_AFTER_S)
    field.until(lambda: field.worker.get("/readyz")[0] == 200, "the worker to find its leaders")
    field.survive(
        f"broker {leader}, the leader of {topic_name}/{partition}, was killed"
        + (f", with SIGKILL of the {also} meanwhile" if also else ""),
        faults=1 + bool(also),
    )


def kill_two_brokers(field):
    """The last one must confirm nothing alone, so the edges keep their samples."""
    brokers = field.broker
    for number in field.chance.sample(list(brokers.nodes), 2):
        brokers.nodes[number].kill()
    for edge in field.edges.values():
        edge.until(lambda one=edge: one.metric("welltally_spool_messages") > 100, "a spool to fill")
    brokers.start()
    field.survive("two of three brokers were killed, and the edges spooled")


def _coordinating_partition(group):
    """Kafka takes Java's hash of the group's name, modulo the two partitions of offsets.

    That hash multiplies by 31, so it is odd when the sum of the characters is.
    """
    return sum(group.encode()) % 2
