"""One release of welltally in a process of its own, which times what it is asked to do.

This file is also that process's program, so it uses only what the first release has too.
"""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

THIS_RELEASE = Path(__file__).parents[1]
RELEASES = {"FIRST_RELEASE": "fe4c0ae", "LAST_RELEASE": "8a6e59e"}
"""The first has ledger format 1. The other is the last one before speed was tuned."""


def source_of(release, folder):
    """From the folder in the variable of that name, or else from git into `folder`."""
    if given := os.environ.get(release):
        return Path(given).resolve()
    commit = RELEASES[release]
    packed = subprocess.run(["git", "archive", commit], cwd=THIS_RELEASE, stdout=subprocess.PIPE)
    if packed.returncode:
        raise SystemExit(f"git lacks {commit}; set {release} to a folder with its source")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
    return folder


class Release:
    """Times are CPU seconds. They leave out Python's start, and the imports once it is warm."""

    def __init__(self, source=THIS_RELEASE):
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def close(self):
        self.process.communicate()

    def command(self, lease, *arguments):
        return self._ask("command", *arguments, "--data", lease.data)[0]

    def output(self, lease, *arguments):
        return self._ask("command", *arguments, "--data", lease.data)[1]

    def feed(self, lease):
        """Take what is new as a live site would. Gives the time for allocating and storing."""
        return self._ask("feed", lease.site, lease.data)

    def _ask(self, *request):
        print(json.dumps(list(map(str, request))), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise SystemExit(f"{request} failed")
        return json.loads(answer)


def _command(*arguments):
    from pipeline.cli import app

    began = time.process_time()
    with redirect_stdout(io.TextIOWrapper(io.BytesIO())) as shown, redirect_stderr(io.StringIO()):
        app(list(arguments), standalone_mode=False)
    spent = time.process_time() - began
    shown.seek(0)
    return spent, shown.read()


class _LiveSite:
    """Each message from the sources goes to the ledger by itself, and the site never pauses."""

    def __init__(self, site, data):
        from connectors.ledger import Ledger
        from processors.engine import SiteEngine

        self._site, self._ledger = Path(site), Ledger.open(Path(data))
        self._engine, self._positions, self._stages = SiteEngine(views=False), {}, {}

    def feed(self):
        from connectors.sources.collector import Collector
        from metering.messages import Pause, Settings
        from metering.site.site_file import parse_site_file
        from pipeline.accounts.storing import store

        skipped = (Pause, Settings) if self._positions else Pause
        site_file = parse_site_file(self._site.read_bytes(), self._site)
        collector, spent = Collector(site_file, self._positions), 0.0
        while not collector.finished:
            if batch := collector.poll():
                self._positions = batch.positions
                for message in (one for one in batch.messages if not isinstance(one, skipped)):
                    outputs = list(self._engine.apply(message))
                    began = time.process_time()
                    store(self._ledger, [*outputs, *self._allocated(outputs)])
                    spent += time.process_time() - began
        collector.close()
        return spent

    def _allocated(self, outputs):
        """The first release allocated in a stage before the ledger."""
        stage = sys.modules.get("processors.allocation.engine")
        for key, message in (pair for one in outputs if stage for pair in stage.route(one)):
            yield from self._stages.setdefault(key, stage.AllocationEngine()).apply(message)


def _serve():
    from functools import cache

    from pipeline.cli import collect_garbage_rarely

    collect_garbage_rarely()
    live = cache(_LiveSite)
    for verb, *arguments in map(json.loads, sys.stdin):
        answer = _command(*arguments) if verb == "command" else live(*arguments).feed()
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve()
