"""A folder of sites under one real edge."""

import signal
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from connectors.spool import Spool
from pipeline.edge import spool_path
from tests.pipeline.edge.test_sites import site

pytestmark = pytest.mark.servers


def test_an_edge_takes_a_folder_an_older_spool_and_sighup(deployment, scripted, tmp_path):
    port = scripted(lambda *_: b"\x00\x07").port
    (folder := tmp_path / "sites").mkdir()
    (folder / "one.toml").write_text(site("one", port))
    (folder / "two.toml").write_text("[site")
    path = spool_path(deployment.folder / "edge", deployment.topics.prefix, "one")
    path.parent.mkdir(parents=True)
    with zipfile.ZipFile(Path(__file__).parents[2] / "formats/format-2.zip") as kept:
        path.write_bytes(kept.read("spool.sqlite"))
    with closing(Spool(path)) as spool:
        left = [message.payload for message in spool.oldest(2**30)]

    edge = deployment.edge(folder)
    edge.until(lambda: (edge.metric("welltally_messages_total") or 0) > len(left), "frames")
    assert edge.get("/healthz")[0] == 200
    status, text = edge.get("/readyz")
    assert (status, "two.toml" in text) == (503, True)
    (folder / "two.toml").write_text(site("two", port))
    edge.process.send_signal(signal.SIGHUP)
    edge.until(lambda: edge.metric("welltally_source_up") == 4, "both sites' sources")
    edge.ready().stop()

    sent = deployment.read(deployment.topics.frames)
    assert left
    assert [message.value for message in sent if message.key == b"one"][: len(left)] == left
    assert {message.key for message in sent} == {b"one", b"two"}
    assert "stopped with 0 messages" in edge.log
