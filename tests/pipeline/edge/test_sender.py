"""One site's trouble with Kafka, which a real broker of one node cannot be made to show."""

from contextlib import closing
from types import SimpleNamespace

from kafka.errors import MessageSizeTooLargeError
from kafka.future import Future

from connectors.kafka.topics import Topics
from connectors.spool import Spool
from pipeline.edge.sender import Outbox, SpoolSender
from pipeline.service.lifecycle import Lifecycle
from tests.servers import wait_until


def test_a_refused_or_unanswered_site_keeps_its_messages_and_holds_up_no_other(tmp_path):
    taken = []

    def send(topic, payload, key, headers):
        if key == b"refused":
            return Future().failure(MessageSizeTooLargeError())
        return Future() if key == b"unanswered" else Future().success(taken.append(payload))

    producer = SimpleNamespace(send=send, close=lambda timeout: None)
    lifecycle = Lifecycle()
    sender = SpoolSender(SimpleNamespace(producer=lambda: producer), Topics("t", 1), lifecycle)
    with (
        closing(Spool(tmp_path / "refused")) as refused,
        closing(Spool(tmp_path / "unanswered")) as unanswered,
        closing(Spool(tmp_path / "sound")) as sound,
    ):
        for site, spool in (("refused", refused), ("unanswered", unanswered), ("sound", sound)):
            spool.append([b"0"], {})
            sender.outboxes[site] = Outbox(site, spool)
        thread = lifecycle.start_thread(sender.send_all)
        for payload in (b"1", b"2"):
            sound.append([payload], {})
            wait_until(lambda: not sound.depth, "the sound site's message")
        problems = sender.outboxes["refused"].problems
        sender.outboxes, sender.closing = {}, True
        thread.join()
        assert taken == [b"0", b"1", b"2"]
        assert refused.depth == unanswered.depth == 1
        assert "MessageSizeTooLarge" in str(problems["kafka"])
