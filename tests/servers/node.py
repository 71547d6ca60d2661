"""Servers and clients written for Node.js, which share no code with our own libraries.

`python -m tests.servers.node` installs them ahead of the tests.
"""

import hashlib
import json
import os
import queue
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from tests.servers import free_port, unavailable

HERE = Path(__file__).resolve().parent
PACKAGES = HERE / "package.json"
CACHE = HERE.parents[1] / ".cache"
HOW = "node-opcua and Tahu need Node.js 18 or later: apt-get install nodejs npm"
_INSTALL = "npm install --no-package-lock --no-audit --no-fund --ignore-scripts --omit=optional"
_ANSWER = "answer "


def modules():
    """The folder that WELLTALLY_TEST_NODE_MODULES names, or else a cache that npm fills once."""
    if not shutil.which("node"):
        unavailable(HOW)
    if given := os.environ.get("WELLTALLY_TEST_NODE_MODULES"):
        return Path(given)
    folder = CACHE / f"node-{hashlib.sha256(PACKAGES.read_bytes()).hexdigest()[:8]}"
    if not folder.is_dir():
        if not shutil.which("npm"):
            unavailable(HOW)
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            work = Path(scratch, "work")
            work.mkdir()
            shutil.copy(PACKAGES, work)
            command = [*_INSTALL.split(), "--prefer-offline"]
            done = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                unavailable(f"npm could not fetch the test servers: {done.stderr[-500:]}")
            if not folder.is_dir():
                work.rename(folder)
    return folder / "node_modules"


class NodeProgram:
    """Runs a script of this folder. `call` runs one of the functions that it exports."""

    def __init__(self, script, folder):
        self._log = folder / "node.log"
        # node-opcua keeps the certificates that it makes in the user's folder.
        places = {"NODE_PATH": modules(), "HOME": folder, "XDG_CONFIG_HOME": folder}
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                ["node", HERE / "node_calls.js", HERE / script],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | {name: str(path) for name, path in places.items()},
            )
        self._answers = queue.SimpleQueue()
        threading.Thread(target=self._read_answers, daemon=True).start()

    def _read_answers(self):
        with self._process.stdout as lines:
            for line in lines:
                if line.startswith(_ANSWER):
                    self._answers.put(json.loads(line.removeprefix(_ANSWER)))
        self._answers.put({"error": f"it ended: {self._log.read_text()[-2000:]}"})

    def call(self, function, *arguments):
        print(json.dumps([function, *arguments]), file=self._process.stdin, flush=True)
        answer = self._answers.get(timeout=120)
        assert "error" not in answer, answer["error"]
        return answer.get("result")

    def close(self):
        self._process.kill()
        self._process.wait()
        self._process.stdin.close()


class NodeOpcUa(NodeProgram):
    """node-opcua's server. Its variables are doubles named `ns=1;s=NAME`."""

    def __init__(self, folder):
        super().__init__("node_opcua.js", folder)
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def write(self, name, value, time=None, status="Good"):
        """Makes the variable if need be. `time` is the source time stamp, in microseconds."""
        self.call("write", name, value, time and time // 1000, status)


@pytest.fixture(scope="session")
def _node_opcua(tmp_path_factory):
    server = NodeOpcUa(tmp_path_factory.mktemp("node-opcua"))
    try:
        server.call("start", server.port)
        yield server
    finally:
        server.close()


@pytest.fixture
def node_opcua(_node_opcua):
    """One server for all tests. Each finds it without limits."""
    _node_opcua.call("limit", {})
    return _node_opcua


@pytest.fixture(scope="session")
def _tahu(tmp_path_factory):
    program = NodeProgram("tahu.js", tmp_path_factory.mktemp("tahu"))
    yield program
    program.close()


@pytest.fixture
def tahu(_tahu):
    """Eclipse Tahu's edge nodes; see tahu.js for what they can be told."""
    yield _tahu
    _tahu.call("stopAll")


if __name__ == "__main__":
    print(modules())
