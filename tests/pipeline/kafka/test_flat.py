"""A worker's two stages over 35 days, with alarms and allocation across sites."""

import multiprocessing
import time
from collections import Counter

import psutil

from connectors.kafka.log import Received
from connectors.kafka.topics import Layout, Topics
from drill.load import write_site
from metering.frames import Frame
from metering.wire import decode_output, encode
from pipeline.worker.changelog import Restored
from pipeline.worker.partition import Partition
from pipeline.worker.stages import stages
from tests.pipeline.kafka.sites import messages_of

DAYS = 35


def messages(folder, name):
    site = write_site(folder, name, seed=1, hours=24 * DAYS)
    site.write_text(site.read_text().replace('"10 min"', '"1 h"'))
    return messages_of(site, columns=720)


def measure(folder):
    """Outputs by kind; and after each frame the bytes of both states and of the process."""
    topics, now = Topics("t"), time.time_ns() // 1000
    partitions = {
        stage.topic: Partition(stage, 0, topics, Layout("id", 1), Restored())
        for stage in stages(topics)
    }
    told, sizes = Counter(), []

    def deliver(topic, key, value, headers=()):
        if partition := partitions.get(topic):
            received = Received(topic, 0, partition.next_offset, key, value, headers, now)
            for outgoing in partition.apply(received):
                deliver(*outgoing)
        else:
            told[type(decode_output(value)).__name__] += 1

    for pair in zip(messages(folder, "north"), messages(folder, "south"), strict=True):
        for message in pair:
            deliver(topics.frames, message.site.encode(), encode(message))
        if isinstance(pair[0], Frame):
            states = [sum(len(s.value) for s in one.checkpoint()[0]) for one in partitions.values()]
            sizes.append((*states, psutil.Process().memory_info().rss))
    return told, sizes


def test_state_and_memory_stay_flat(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
        told, sizes = fresh_process.apply(measure, [tmp_path])
    assert told["Alarm"] > 4 * DAYS < told["Allocation"]
    # The last frame leaves samples open, which the others do not.
    metering, allocation, memory = zip(*sizes[:-1], strict=True)
    week = len(sizes) * 7 // DAYS
    assert max(metering[week:]) < 1.1 * max(metering[:week])
    assert max(allocation) < 200 * DAYS  # it keeps each day's figures for three months
    assert memory[-1] - memory[week] < 4 * 2**20
