"""Running `welltally` as a user does."""

import csv
import io
import os
import subprocess
import sys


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


def export(kind, data, *options):
    text = welltally("export", kind, "--data", data, *options).stdout
    return list(csv.DictReader(io.StringIO(text)))
