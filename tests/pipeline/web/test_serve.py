"""`welltally serve` and `welltally tokens`, as a user runs them."""

import gzip
import json
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from fastapi.testclient import TestClient

from connectors.kafka import rights
from connectors.ledger import Ledger
from metering.errors import InputError
from pipeline.commands.accounts import Views
from pipeline.views import records_topic
from pipeline.web import server as server_module
from pipeline.web.context import Ledgers
from pipeline.web.publishing import ViewKeeper
from tests.formats.books import command
from tests.pipeline.books import battery
from tests.servers import wait_until
from tests.servers.http_stub import serve

LIVE = """
[site]
id = "live"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
[sources.rig]
kind = "simulator"
[tags]
rate = { unit = "Sm3/d", value = 240 }
[runs.meter]
kind = "reported"
product = "oil"
rate = "rate"
[allocations.oil]
product = "oil"
sources = ["meter"]
tickets = true
"""


@contextmanager
def running(*arguments):
    words = [sys.executable, "-m", "pipeline", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as one:
        try:
            yield one
        finally:
            one.kill()


@pytest.mark.servers
def test_beside_a_live_run_and_with_a_view(tmp_path):
    (site := tmp_path / "site.toml").write_text(LIVE)
    data, written = ("--data", tmp_path / "data"), []

    def influxdb(method, path, headers, body):
        written.append(gzip.decompress(body) if headers["Content-Encoding"] else body)
        return 204, None

    def has_site():
        try:
            return command("export", "events", "--site", "live", *data)
        except InputError:
            return False

    with running("run", site, *data) as run, serve(influxdb) as view:
        wait_until(has_site, "the site's settings")
        with running("serve", *data, "--http", "0", "--by", "me", "--influx", view) as server:
            link = server.stdout.readline().split()[-1]
            url, _, secret = link.partition("/sign-in?token=")
            with httpx.Client(base_url=url, headers={"Origin": url}, timeout=60) as browser:
                assert browser.get("/readyz").text == "ok\n"
                assert browser.get(link).status_code == 303
                entry = {"kind": "volume", "name": "meter", "time": "2026-01-02", "volume": "7 m3"}
                shown = browser.post("/api/v1/entries", json=entry | {"preview": True}).json()
                entry["fingerprint"] = shown["fingerprint"]
                assert browser.post("/api/v1/entries", json=entry).json()["written"]
                assert browser.get("/api/v1/entries").json()[0]["by"] == "me"
            wait_until(lambda: b"oil_sm3=7" in b"".join(written), "the view to hear of it")
            assert run.poll() is None
            server.terminate()
            log = server.communicate()[1]
            assert server.returncode == 0
    assert "me: POST '/api/v1/entries' gave 200" in [
        json.loads(line)["message"] for line in log.splitlines()
    ]
    assert secret not in log


def test_what_is_refused_at_the_start(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no ledger here"):
        command("serve", "--data", tmp_path, "--http", "0")
    Ledger.open(tmp_path).close()
    monkeypatch.setattr(server_module, "_is_loopback", lambda _: False)
    with pytest.raises(InputError, match="nobody could sign in"):
        command("serve", "--data", tmp_path, "--http", "0")


def test_with_a_token_it_waits_for_the_ledger(tmp_path, monkeypatch):
    statuses = []

    def ask_before_and_after(app):
        with TestClient(app) as client:
            statuses.append(client.get("/readyz").status_code)
            Ledger.open(tmp_path).close()
            statuses.append(client.get("/readyz").status_code)
        raise KeyboardInterrupt

    monkeypatch.setattr(server_module, "http_server", ask_before_and_after)
    command("tokens", "add", "importer", "--data", tmp_path)
    server_module.serve(tmp_path, address="0", by="me")
    assert statuses == [503, 200]


def test_kafka_that_is_away_at_the_start_gets_what_was_done_meanwhile(tmp_path, monkeypatch):
    paper, sent = battery.paper(tmp_path / "elk").run(), []

    def away(*_):
        raise ConnectionError("no broker answers")

    monkeypatch.setattr(rights, "require", away)
    monkeypatch.setattr(records_topic, "publish", away)
    keeper = ViewKeeper(Ledgers(paper.data, None), Views(kafka="127.0.0.1:1").open)
    paper.book("ticket", "oil", "2026-01-15 12:00", number="9", volume="62 m3")
    monkeypatch.setattr(rights, "require", lambda *_: None)
    monkeypatch.setattr(records_topic, "publish", lambda *where: sent.extend(where[-1]))
    keeper.stop()
    assert "month" in {one.period for one in sent}


def test_tokens_are_hashed_and_come_back_from_a_backup(tmp_path):
    data, restored = ("--data", tmp_path / "data"), ("--data", tmp_path / "restored")
    Ledger.open(tmp_path / "data").close()
    secret = command("tokens", "add", "Åse B", "--role", "operator", *data).strip()
    command("tokens", "add", "importer", *data)
    assert secret[3:] not in (tmp_path / "data/tokens.json").read_text()
    with pytest.raises(InputError, match="has a token already"):
        command("tokens", "add", "importer", *data)
    command("tokens", "revoke", "importer", *data)
    command("backup", tmp_path / "backup", *data)
    command("restore", tmp_path / "backup", *restored)
    [line] = command("tokens", "list", *restored).splitlines()
    assert re.fullmatch(r"operator .* Åse B", line)
