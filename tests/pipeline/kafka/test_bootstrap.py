"""A client whose only known broker has stopped."""

import asyncio
import secrets
import time
from contextlib import closing

import pytest
from aiokafka import AIOKafkaClient
from aiokafka.structs import BrokerMetadata

from connectors.kafka.log import Outgoing, send, spans_of
from pipeline.worker.bootstrap import fall_back_on_bootstrap_servers
from tests.servers import free_port


@pytest.mark.parametrize("falls_back", [False, True])
def test_the_cluster_is_found_again_only_through_the_bootstrap_servers(kafka, falls_back):
    async def brokers_after_two_updates():
        client = AIOKafkaClient(bootstrap_servers=kafka.address)
        await client.bootstrap()
        if falls_back:
            fall_back_on_bootstrap_servers(client)
        client.cluster._brokers = {9: BrokerMetadata(9, "127.0.0.1", free_port(), None)}
        for _ in range(2):
            await client.force_metadata_update()
        await client.close()
        return [(one.nodeId, f"{one.host}:{one.port}") for one in client.cluster.brokers()]

    assert (asyncio.run(brokers_after_two_updates()) == [(1, kafka.address)]) is falls_back


@pytest.mark.parametrize("next_try_s", [0, 3600])
def test_a_reader_finds_the_cluster_again(kafka, next_try_s):
    """A busy client takes each try of the broker at once, so none is left for the metadata."""
    topic = f"t{secrets.token_hex(4)}"
    with closing(kafka.cluster.admin()) as admin:
        admin.create_topics({topic: {"num_partitions": 1, "replication_factor": 1}})
        admin.wait_for_topics([topic])
    send(kafka.cluster, [Outgoing(topic, None, b"one")])
    with closing(kafka.cluster.consumer()) as consumer:
        (live,) = consumer._cluster.brokers()
        consumer._cluster._brokers = {9: type(live)(9, "127.0.0.1", free_port(), None)}
        consumer._client._manager._backoff[9] = 1, time.monotonic() + next_try_s, 10_000
        assert spans_of(consumer, [(topic, 0)]) == {(topic, 0): range(1)}
