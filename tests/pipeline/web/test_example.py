"""`examples/accounting/pull.py` against a real server. The figures are those of `battery.py`."""

import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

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
            query = "SELECT round(sum(sales), 3) FROM allocation WHERE start LIKE '2026-01%'"
            return database.execute(query).fetchone()[0]

    def pull(status=0):
        puller = start()
        said = puller.communicate()[0].decode()
        assert puller.returncode == status, said
        return said

    pull()
    assert (january(), pull()) == (600, "0 rows\n")
    paper.book("ticket", "oil", "2026-01-15 12:00", number="9", volume="62 m3")
    whole, cut, journal = tables.STREAMS["allocation"], threading.Event(), f"{stored}-journal"

    def all_rows_but_no_end(reader):
        def parts():
            yield from stream.parts
            cut.wait(60)
            raise ConnectionError("the database has gone")

        stream = whole(reader)
        return Stream(stream.name, stream.columns, parts())

    with monkeypatch.context() as patch:
        patch.setitem(tables.STREAMS, "allocation", all_rows_but_no_end)
        for end in (subprocess.Popen.kill, lambda _: cut.set()):
            Path(journal).unlink(missing_ok=True)
            with start() as puller:
                wait_until(Path(journal).exists, "the first row to be stored")
                end(puller)
                assert puller.wait() != 0
            assert january() == 600
    pull()
    assert january() == 662
