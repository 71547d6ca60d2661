"""A real edge, partition and ledger, with a list in place of Kafka."""

import time
from contextlib import contextmanager

from connectors.archive import Archive
from connectors.kafka.log import Received
from connectors.kafka.topics import TopicLayout, Topics
from metering.allocation_messages import Allocation
from metering.frames import Frame
from metering.messages import Live, Record, Trend
from metering.wire import decode_input, decode_output
from pipeline.accounts.storing import store
from pipeline.edge.sender import SpoolSender
from pipeline.edge.service import Edge
from pipeline.service.lifecycle import Lifecycle
from pipeline.worker.changelog import Restored
from pipeline.worker.partition import Partition
from tests.pipeline.accounts.pad import SITE, Pad
from tests.servers import wait_until

TOPICS = Topics("t", 1)
WITH_A_WELL = (
    SITE.replace('sources = ["a", "b"]', 'sources = ["a", "b", "old"]')
    .replace('p = { unit = "bara",', 'p = { alarm_above = 40, unit = "bara",')
    .replace("[tanks.tank]", '[entries]\nfolder = "entries"\n\n[wells.old]\n\n[tanks.tank]')
)


def pad_with_a_well(folder, database=None):
    """Beside the metered wells, one that was tested at 2.4 m3/d."""
    pad = Pad(folder, database)
    pad.site.write_text(WITH_A_WELL)
    (folder / "entries").mkdir()
    (folder / "entries/tests.csv").write_text(
        "kind,name,time,oil,by\ntest,old,2026-01-29 12:00,2.4 m3/d,pumper\n"
    )
    return pad


class Services:
    def __init__(self, pad, records_first=False):
        self.records_first = records_first
        self.pad, self.outputs, self.letters = pad, [], []
        self._partition = Partition(0, TOPICS, TopicLayout("id", 1), Restored())

    @contextmanager
    def running_edge(self, data=None):
        """Gives the edge, and a call that gives what it has spooled. Leaving stops it."""
        lifecycle = Lifecycle()
        sender = SpoolSender(None, TOPICS, lifecycle)
        pad = self.pad
        edge = Edge([pad.site], data or pad.data, "t", 1e9, sender, lifecycle, pad.database)

        def spooled():
            edge.step()
            return [one for box in sender.outboxes.values() for one in box.spool.oldest(2**30)]

        try:
            yield edge, spooled
        finally:
            edge.stop()
            edge.close()

    def edge(self, data=None, *, killed=False, sends=True):
        """Until its files end. One that is killed does not get to its last word."""
        with self.running_edge(data) as (edge, spooled):
            wait_until(lambda: any(b'"handover":' in one.payload for one in spooled()), "the end")
            if sends:
                messages = spooled()
                self.send(*(one.payload for one in messages[: -2 if killed else None]))
                edge._sender.outboxes["pad"].spool.remove(messages)
        return self

    def send(self, *payloads):
        archive, sent = Archive(self.pad.data), []
        for payload in payloads:
            place = TOPICS.frames, 0, self._partition.next_offset
            sent += self._partition.apply(
                Received(*place, b"pad", payload, (), time.time_ns() // 1000)
            )
            if isinstance(frame := decode_input(payload), Frame):
                archive.add(frame)
        archive.flush()
        self.letters += [one for one in sent if one.topic == TOPICS.dead_letters]
        outputs = [decode_output(one.value) for one in sent if one.topic != TOPICS.dead_letters]
        self.outputs += outputs
        if self.records_first:  # they have a topic of their own
            self.store([one for one in outputs if isinstance(one, Record)])
        self.store(outputs)
        return outputs

    def store(self, outputs):
        with self.pad.ledger() as ledger:
            store(ledger, [one for one in outputs if not isinstance(one, Live | Trend)])


def books(pad):
    """Everything as it is stored, revisions too."""
    with pad.ledger() as ledger:
        return ledger.records(), ledger.latest(Allocation), ledger.alarms(), ledger.events()


def exceptions(pad):
    return [(row["kind"], row["subject"]) for row in pad.export("exceptions")]
