"""An edge's sites without Kafka: what they put into their spools."""

from contextlib import closing
from itertools import count

import pytest

from connectors.kafka.topics import Topics
from connectors.spool import Spool
from metering.errors import InputError
from metering.frames import Frame, Quality
from metering.messages import Settings
from metering.wire import decode_input, encode
from pipeline.edge import spool_path
from pipeline.edge.sender import SpoolSender
from pipeline.edge.service import Edge
from pipeline.service.lifecycle import Lifecycle
from tests.connectors.live.rig import HEADER
from tests.servers import wait_until

pytestmark = pytest.mark.servers


def site(name, port, address=0, unit_range=65535, more=""):
    """Two sources on one gateway, each with a connection that all sites share."""
    sources = "".join(
        f'[sources.{source}]\nkind = "modbus"\nhost = "127.0.0.1"\nport = {port}\n'
        f'device_id = {device}\naddressing = "zero-based"\ninterval = "50 ms"\n'
        'frame_length = "0.2 s"\n'
        for source, device in (("left", ord(name[0])), ("right", ord(name[0]) + 100))
    )
    return f"""{HEADER.replace("rig", name)}{sources}
[tags]
a = {{ source = "left", address = 0, type = "uint16", unit = "mbar", range = [0, {unit_range}] }}
b = {{ source = "right", address = {address}, type = "uint16", unit = "mbar" }}
{more}"""


class Rig:
    def __init__(self, folder, gateway):
        self.folder, self.gateway, self.lifecycle = folder, gateway, Lifecycle()
        self.sender, self.edge = SpoolSender(None, Topics("t", 1), self.lifecycle), None

    def write(self, name, **how):
        (self.folder / f"{name}.toml").write_text(site(name, self.gateway.port, **how))
        self.lifecycle.reload = True

    def start(self, path=None):
        self.edge = Edge(
            [path or self.folder], self.folder / "data", "t", 1e9, self.sender, self.lifecycle
        )

    def until(self, condition):
        wait_until(lambda: self.edge.step() and condition(), self.lifecycle.problems)

    def messages(self, name):
        box = self.sender.outboxes.get(name)
        return [decode_input(one.payload) for one in box.spool.oldest(2**30)] if box else []

    def values(self, name, tag):
        frames = [one for one in self.messages(name) if isinstance(one, Frame) and tag in one.tags]
        rows = [(one, one.tags.index(tag)) for one in frames]
        return [x for one, row in rows for x in one.values[row, one.quality[row] != Quality.ABSENT]]

    def collects(self, name, tag="a"):
        before = len(self.values(name, tag))
        self.until(lambda: len(self.values(name, tag)) > before + 3)

    def has_no_gap(self, name, tag):
        """Each address counts its own polls, so every one of them must be in the spool."""
        return (values := self.values(name, tag)) == list(range(len(values)))


@pytest.fixture
def rig(tmp_path, scripted):
    polls = {}

    def answer(device, address, _):
        return next(polls.setdefault((device, address), count(1000 * address))).to_bytes(2)

    rig = Rig(tmp_path, scripted(answer))
    yield rig
    if rig.edge:
        rig.edge.stop()
        rig.edge.close()
        assert not rig.sender.outboxes, "a site's thread has not ended"


def test_a_change_leaves_no_gap_in_the_sources_that_did_not_change(rig):
    rig.write("one")
    rig.write("two")
    rig.start()
    rig.collects("one")
    rig.write("one", address=9, unit_range=60000)
    rig.write("new")
    rig.until(lambda: 9000 in rig.values("one", "b") and rig.values("new", "a"))
    rig.collects("one")
    assert all(rig.has_no_gap(*pair) for pair in [("one", "a"), ("two", "a"), ("two", "b")])
    before = [value for value in rig.values("one", "b") if value < 9000]
    assert len(before) >= rig.gateway.requests.count((ord("o") + 100, 0, 1)) - 1
    documents = [one.document for one in rig.messages("one") if isinstance(one, Settings)]
    assert [document["tags"]["a"]["range"][1] for document in documents] == [65535, 60000]
    assert sum(isinstance(one, Settings) for one in rig.messages("two")) == 1
    assert rig.gateway.connections == 2
    assert not rig.lifecycle.problems


MISSING_COLUMN = (
    '[tags.c]\nsource = "log"\nunit = "%"\n[sources.log]\nkind = "file"\npath = "log.csv"\n'
)
NO_PASSWORD = (
    '[tags.c]\nsource = "ua"\nnode = "i=1"\nunit = "%"\n[sources.ua]\nkind = "opcua"\n'
    'url = "opc.tcp://127.0.0.1:{port}"\nusername = "me"\npassword_variable = "WELLTALLY_UNSET"\n'
)


@pytest.mark.parametrize(
    "more", ["nonsense", MISSING_COLUMN, NO_PASSWORD], ids=["toml", "column", "password"]
)
def test_a_change_that_cannot_run_is_shown_and_the_site_goes_on(rig, more, monkeypatch):
    def refusals():
        return [bool(one.refused) for one in rig.messages("one") if isinstance(one, Settings)]

    (rig.folder / "log.csv").write_text("time,other\n2026-03-02T00:00Z,1\n")
    rig.write("one")
    rig.start(rig.folder / "one.toml")
    rig.collects("one")
    rig.write("one", more=more.format(port=rig.gateway.port))
    rig.until(lambda: "as it was before" in str(rig.lifecycle.problems))
    rig.collects("one")
    monkeypatch.setattr("pipeline.edge.site._REFUSED_AFTER_S", 0)
    rig.until(lambda: refusals()[-1])
    assert rig.has_no_gap("one", "a")
    rig.write("one")
    rig.until(lambda: not rig.lifecycle.problems and not refusals()[-1])


def test_a_site_whose_spool_is_in_use_waits_alone_and_then_takes_it_over(rig):
    rig.write("one")
    rig.write("two")
    with closing(Spool(spool_path(rig.folder / "data", "t", "two"))) as spool:
        spool.append([b"left by the edge before"], {})
        rig.start()
        rig.until(lambda: "another edge" in rig.lifecycle.problems.get("two: stopped", ""))
        rig.collects("one")
    rig.lifecycle.reload = True
    rig.until(lambda: not rig.lifecycle.problems)
    assert rig.sender.outboxes["two"].spool.oldest(1)[0].payload == b"left by the edge before"


def test_an_only_site_that_cannot_start_ends_the_edge(rig):
    rig.write("one")
    with closing(Spool(spool_path(rig.folder / "data", "t", "one"))):
        rig.start(rig.folder / "one.toml")
        with pytest.raises(InputError, match="another edge"):
            rig.until(lambda: False)


def test_a_removed_site_stays_until_its_spool_is_empty(rig):
    rig.write("one")
    rig.write("two")
    rig.start()
    rig.collects("two")
    (rig.folder / "two.toml").unlink()
    rig.lifecycle.reload = True
    rig.collects("one")
    rig.collects("one")
    spool = rig.sender.outboxes["two"].spool

    def send():
        if "two" in rig.sender.outboxes and spool.depth:
            spool.remove(spool.oldest(2**30))
        return "two" not in rig.sender.outboxes

    rig.until(send)
    assert rig.has_no_gap("one", "a")


def test_the_unsent_spool_of_a_site_that_no_edge_runs_is_reported(rig, caplog):
    def spool(prefix, name, messages):
        opened = Spool(spool_path(rig.folder / "data", prefix, name))
        opened.append([encode(Frame.of(name, "left", [], {}))] * messages, {})
        return opened

    for left in [("t", "gone", 3), ("t", "sent", 0), ("other", "foreign", 1)]:
        spool(*left).close()
    (rig.folder / "data/spool/junk.sqlite").write_text("not a spool")
    rig.write("one")
    rig.start(rig.folder / "one.toml")
    assert "3 messages of the site 'gone' wait here" in caplog.text
    with closing(spool("t", "busy", 1)):
        rig.start()
        rig.until(lambda: "start" not in rig.lifecycle.problems)
        (problem,) = rig.lifecycle.problems.values()
        assert problem.startswith("3 messages of the site 'gone' wait here")
        rig.write("gone")
        rig.until(lambda: not rig.lifecycle.problems and len(rig.messages("gone")) > 3)
