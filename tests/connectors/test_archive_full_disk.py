"""In a process of its own, since the fault to be caught is a crash of the interpreter."""

import subprocess
import sys

FLUSHES = """
import resource, sys
from pathlib import Path
import numpy as np
from connectors.archive import Archive
from metering.frames import Frame

chance, refused = np.random.default_rng(0), 0
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
for size in range(10, 910, 6):
    archive = Archive(Path(sys.argv[1]))
    columns = {f"tag{number}": chance.random(size) for number in range(10)}
    for site in ("north", "south", "east"):
        archive.add(Frame.of(site, "rig", 1_774_695_600_000_000 + np.arange(size), columns))
    try:
        archive.flush()
    except OSError:
        refused += 1
print(refused)
"""


def test_a_write_that_fails_at_any_size_is_an_oserror(tmp_path):
    done = subprocess.run([sys.executable, "-B", "-c", FLUSHES, tmp_path], capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"150\n"), done.stderr
