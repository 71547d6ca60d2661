"""`examples/accounting/pull.py` against a real server. The figures are those of `battery.py`."""

import os
import runpy
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.client import IncompleteRead
from pathlib import Path

import pytest

from connectors.exports import tables
from connectors.exports.formats import Stream
from tests.pipeline.books import battery
from tests.servers import wait_until

EXAMPLE = Path(__file__).resolve().parents[3] / "examples/accounting/pull.py"


def test_it_survives_being_killed_and_being_cut_off(tmp_path, served, monkeypatch):
    paper = battery.paper(tmp_path / "elk").run()
    server, stored = served(paper.data), tmp_path / "accounting.sqlite"
    command = [sys.executable, EXAMPLE, server.listen(), stored]
    env = os.environ | {"WELLTALLY_API_TOKEN": server.tokens["viewer"]}

    def start():
        return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    def january():
        with closing(sqlite3.connect(stored)) as database:
            days = "SELECT total(sales) FROM allocation WHERE start LIKE '2026-01%'"
            later = "SELECT total(difference) FROM adjustments WHERE figure = 'sales'"
            return database.execute(f"SELECT round(({days}) + ({later}), 3)").fetchone()[0]

    def pull(status=0):
        puller = start()
        said = puller.communicate()[0].decode()
        assert puller.returncode == status, said
        return said

    pull()
    assert (january(), pull()) == (600, "0 rows\n")
    paper.book("ticket", "oil", "2026-01-15 12:00", number="9", volume="62 m3")
    whole, cut, journal = tables.STREAMS["adjustments"], threading.Event(), f"{stored}-journal"

    def all_rows_but_no_end(reader):
        def parts():
            yield from stream.parts
            cut.wait(60)
            raise ConnectionError("the database has gone")

        stream = whole(reader)
        return Stream(stream.name, stream.columns, parts())

    with monkeypatch.context() as patch:
        patch.setitem(tables.STREAMS, "adjustments", all_rows_but_no_end)
        for end in (subprocess.Popen.kill, lambda _: cut.set()):
            Path(journal).unlink(missing_ok=True)
            with start() as puller:
                wait_until(Path(journal).exists, "the first row to be stored")
                end(puller)
                assert puller.wait() != 0
            assert january() == 600
    pull()
    assert january() == 662

    paper("close", "2026-01", "--by", "accounts")
    paper.book("ticket", "oil", "2026-01-16 12:00", number="10", volume="31 m3")
    pull()
    assert january() == 693
    paper("reopen", "--by", "accounts", "--reason", "late ticket")
    pull()
    assert january() == 693


def test_an_answer_that_is_shorter_than_its_length_stores_no_cursor():
    """A proxy that buffers sends a length, and Python reads lines past a cut without an error."""

    def cut_short():
        with listener.accept()[0] as connection:
            connection.recv(10_000)
            head = b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\nWelltally-Cursor: 9-a\r\n\r\n"
            connection.sendall(head + b"[\n")

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        closing(sqlite3.connect(":memory:")) as database,
    ):
        threading.Thread(target=cut_short, daemon=True).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(IncompleteRead):
            runpy.run_path(str(EXAMPLE))["pull"](url, "token", database)
        assert database.execute("SELECT * FROM cursors").fetchall() == []
