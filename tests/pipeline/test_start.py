"""`run` is repeated every few minutes: it loads only what it uses, and still misses nothing."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from typer.testing import CliRunner

from connectors import archive
from metering.errors import InputError
from pipeline.cli import app
from pipeline.embedded import foreground, nothing_new
from pipeline.moving.folder import SiteFolder
from tests.pipeline.accounts.pad import Pad

LIST_MODULES = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from pipeline.cli import main
main()
"""
NOT_FOR_A_CSV_FILE = {
    *("alembic", "apprise", "fastapi", "faust", "influxdb_client", "jinja2", "kafka", "openpyxl"),
    *("pint", "plotly", "python_calamine", "requests", "rich", "urllib3", "yaml"),
    "connectors.influxdb",
}
ONLY_FOR_NEW_ROWS = {"pyarrow", "sqlalchemy", "processors.engine"}


class WholeRunError(Exception):
    pass


@pytest.fixture
def pad(tmp_path):
    return Pad(tmp_path).log(0, 2)


def summary(pad, *options):
    arguments = ["run", str(pad.site), "--data", str(pad.data), *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stderr


def ends_early(pad, *options):
    def whole_run(*_, **__):
        raise WholeRunError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(foreground, "run_site", whole_run)
        patch.setattr(foreground, "open_influx", lambda *_: None)
        try:
            return bool(summary(pad, *options))
        except WholeRunError:
            return False


def test_a_run_loads_no_library_that_it_does_not_use(pad):
    def loaded():
        command = [sys.executable, "-c", LIST_MODULES, "run", pad.site, "--data", pad.data]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return set(done.stdout.split()) & (NOT_FOR_A_CSV_FILE | ONLY_FOR_NEW_ROWS)

    assert loaded() == ONLY_FOR_NEW_ROWS
    assert loaded() == set()


def test_ending_early_gives_the_summary_of_a_whole_run(pad):
    (pad.folder / "logs").mkdir()
    (pad.folder / "logs/notes.docx").touch()
    (pad.folder / "log-0.csv").rename(pad.folder / "logs/first.csv")
    pad.edit("log-*.csv", "logs")
    assert ends_early(pad.run())
    early = summary(pad)
    assert "1 file unchanged" in early
    assert "notes.docx" in early
    assert early == summary(pad, "--take-over")


def test_whatever_may_have_changed_gets_a_whole_run(pad, monkeypatch):
    pad.run()
    for option in ("--influx", "--notify"):
        assert not ends_early(pad, option, "json://127.0.0.1:9/")
    with SiteFolder(pad.data, "pad").for_edge(), pytest.raises(InputError, match="already running"):
        summary(pad)
    with monkeypatch.context() as patch:
        patch.setattr(nothing_new, "_program_files", list)
        assert not ends_early(pad)

    for path, old, new in [
        (pad.folder / "log-0.csv", ",6000", ",7000"),
        (pad.site, '"860 kg', '"861 kg'),
        (pad.site, "[tags]", 'decimal = "."\n[tags]'),
        (pad.site, "[tags]", "watch = true\n[tags]"),
        (pad.site, "[tags]", '[entries]\nfolder = "."\n[tags]'),
    ]:
        text, status = path.read_text(), path.stat()
        for content, is_as_before in ((text.replace(old, new), False), (text, True)):
            path.write_text(content)
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
            assert ends_early(pad) == is_as_before, new

    with pad.ledger() as ledger:
        ledger.write([], {"any": b"checkpoint"})
    assert not ends_early(pad)
    assert ends_early(pad.run())
    pad.edit("meter_factor = 1.0", "meter_factor = 1.5")
    pad.recalc()
    pad.edit("meter_factor = 1.5", "meter_factor = 1.0")
    assert not ends_early(pad)


def test_a_damaged_or_lost_ledger_is_not_passed_over(pad, caplog):
    path = pad.data / "ledger.sqlite"
    summary(pad)
    with closing(sqlite3.connect(path)) as ledger:
        [size] = ledger.execute("PRAGMA page_size").fetchone()
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'provisional'"
        [page] = ledger.execute(query).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    with pytest.raises(InputError, match="restore it from a backup"):
        summary(pad)

    path.unlink()
    assert "start again" not in caplog.text
    summary(pad)
    assert "Its books start again" in caplog.text


def test_a_first_run_that_stored_only_samples_has_lost_no_ledger(pad, caplog, monkeypatch):
    def killed(*_, **__):
        raise WholeRunError

    with monkeypatch.context() as patch, pytest.raises(WholeRunError):  # noqa: PT012
        patch.setattr("pipeline.embedded.runner.store", killed)
        pad.run()
    assert archive.Archive(pad.data).has_site("pad")
    assert "13 rows read" in summary(pad)
    assert "start again" not in caplog.text


def test_the_ledger_stores_nothing_until_the_archive_has_the_samples(pad, monkeypatch):
    def full_disk(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):  # noqa: PT012
        patch.setattr(archive, "write_samples", full_disk)
        pad.run()
    assert pad.export("records", "--period", "calc") == []
    assert "13 rows read" in summary(pad)
