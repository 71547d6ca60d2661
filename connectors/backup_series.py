"""A folder of backups, each named by its time and number of entries, of which the newest stay."""

import re
import shutil
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from connectors.backup import back_up
from connectors.ledger.entries import Head

_TIME = "%Y-%m-%dT%H%M%SZ"
_WHOLE = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z-(\d+)-entries")
_DRAFT = re.compile(r"\.(\d{4}-\d\d-\d\dT\d{6}Z)\.[0-9a-f]{8}")
_ABANDONED_AFTER = timedelta(hours=12)


class Added(NamedTuple):
    folder: Path
    head: Head
    files: int
    spared: list[Path]
    """Old enough to go, but with more entries than the ledger has now."""


def add_backup(data: Path, url: str | None, series: Path, keep: int, now: datetime) -> Added:
    """Removes old backups only once the new one is whole, and nothing that it did not name."""
    series.mkdir(parents=True, exist_ok=True)
    for path in series.iterdir():
        draft = _DRAFT.fullmatch(path.name)
        if draft and draft[1] < f"{now - _ABANDONED_AFTER:{_TIME}}":
            shutil.rmtree(path)
    dated = series / f"{now:{_TIME}}"
    head, files = back_up(data, url, dated)
    folder = dated.with_name(f"{dated.name}-{head.number}-entries")
    with suppress(FileNotFoundError):
        shutil.rmtree(folder)  # of the same second
    dated.rename(folder)
    entries = {
        path: int(whole[1])
        for path in series.iterdir()
        if path != folder and (whole := _WHOLE.fullmatch(path.name))
    }
    spared = []
    for path in sorted(entries, reverse=True)[keep - 1 :]:
        # After the loss of a volume, copies of a new ledger must not push the true ones out.
        if entries[path] > head.number:
            spared.append(path)
        else:
            # Renamed first, so that what a kill leaves does not pass for a backup.
            doomed = series / f".{path.name.partition('Z')[0]}Z.00000000"
            shutil.rmtree(path.rename(doomed))
    return Added(folder, head, files, spared)
