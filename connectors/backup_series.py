"""A folder of backups, each named by its time and its head, of which the newest stay."""

import re
import shutil
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from connectors.backup import back_up
from connectors.ledger import Ledger
from connectors.ledger.entries import Head

_TIME = "%Y-%m-%dT%H%M%SZ"
_WHOLE = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z-(\d+)-([0-9a-f]{12})")
_DRAFT = re.compile(r"\.(\d{4}-\d\d-\d\dT\d{6}Z)\.[0-9a-f]{8}")
_ABANDONED_AFTER = timedelta(hours=12)


class Added(NamedTuple):
    folder: Path
    head: Head
    files: int
    spared: list[Path]
    """Of another ledger, or with entries that this one has lost."""


def add_backup(data: Path, url: str | None, series: Path, keep: int, now: datetime) -> Added:
    """Removes old backups only once the new one is whole, and nothing that it did not name."""
    series.mkdir(parents=True, exist_ok=True)
    for path in series.iterdir():
        draft = _DRAFT.fullmatch(path.name)
        if draft and draft[1] < f"{now - _ABANDONED_AFTER:{_TIME}}":
            shutil.rmtree(path)
    dated = series / f"{now:{_TIME}}"
    head, files = back_up(data, url, dated)
    folder = dated.with_name(f"{dated.name}-{head.number}-{head.hash[:12]}")
    with suppress(FileNotFoundError):
        shutil.rmtree(folder)  # of the same second
    dated.rename(folder)
    own, spared = list[Path](), list[Path]()
    with Ledger.open(folder, create=False) as newest:
        for path in sorted(series.iterdir(), reverse=True):
            if path != folder and (whole := _WHOLE.fullmatch(path.name)):
                (own if _holds(newest, int(whole[1]), whole[2]) else spared).append(path)
    for path in own[keep - 1 :]:
        # Renamed first, so that what a kill leaves does not pass for a backup.
        doomed = series / f".{path.name.partition('Z')[0]}Z.00000000"
        shutil.rmtree(path.rename(doomed))
    return Added(folder, head, files, spared)


def _holds(ledger: Ledger, number: int, hash_start: str) -> bool:
    """Whether it has every entry of the backup with that head."""
    return not number or (ledger.hash_at(number) or "").startswith(hash_start)
