"""Requests that Schemathesis makes up from the OpenAPI document. `make seeds` makes more."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.pipeline.accounts.pad import Pad
from tests.seeds import SEEDS

_IS_LONG = len(SEEDS) > 2
_CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance"


@pytest.mark.servers
def test_no_request_is_a_server_error(tmp_path, served):
    server = served(Pad(tmp_path / "pad").log(46, 49).run().data)
    command = [
        Path(sys.executable).with_name("schemathesis"),
        *("run", f"{server.listen()}/api/v1/openapi.json", "--checks", _CHECKS),
        *("--header", f"Authorization: Bearer {server.tokens['accountant']}"),
        *("--seed", "1", "--suppress-health-check", "all", "--warnings", "off"),
        *("--phases", "examples,coverage,fuzzing" if _IS_LONG else "fuzzing"),
        *("--max-examples", "60" if _IS_LONG else "4"),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
