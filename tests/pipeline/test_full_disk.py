"""A write that finds no room says where, and what to do. /dev/full stands for the full disk."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.pipeline.accounts.pad import Pad

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs /dev/full")


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(*_, **__):
        return os.fdopen(os.open("/dev/full", os.O_RDWR), "w+b")

    pad = Pad(tmp_path).log(0, 1).run().log(1, 2)
    temporary = f"a temporary file in {tempfile.gettempdir()}: No space left on device; .*TMPDIR"
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", full)
        for command in ["run", pad.site], ["export", "records", "-o", tmp_path / "records.csv"]:
            with pytest.raises(OSError, match=f"^cannot write {temporary}"):
                pad(*command)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.write(device.fileno(), b"x"))
        with full() as device, pytest.raises(OSError, match=r"records\.csv: No space .*; free"):
            pad("export", "records", "-o", tmp_path / "records.csv")
    assert not list(tmp_path.glob("*.tmp"))
    assert pad.run().figures("b", "hour")[:2] == [3, 3]
