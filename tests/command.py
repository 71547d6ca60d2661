"""Running `welltally` as a user does."""

import os
import subprocess
import sys

import pytest

from metering.errors import InputError
from tests.formats.books import command, table


def welltally(*arguments, status=0, env=None):
    done = subprocess.run(
        [sys.executable, "-m", "pipeline", *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=300,
        check=False,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def refusal(*arguments):
    """What a command that must end with exit code 2 says, in this process."""
    with pytest.raises(InputError) as raised:
        command(*arguments)
    return str(raised.value)


def export(kind, data, *options):
    """In this process, which is much quicker."""
    return table(command, kind, "--data", data, *options)
