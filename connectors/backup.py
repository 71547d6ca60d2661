"""Backup and restore. A backup is itself a data folder, with its ledger in SQLite."""

import os
import secrets
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import func, select

from connectors.archive import Archive
from connectors.disk_space import TEMPORARY_FIX
from connectors.ledger import Ledger
from connectors.ledger.chain import check_chain
from connectors.ledger.database import FILE_NAME
from connectors.ledger.entries import Head
from connectors.ledger.schema import FORMAT, checkpoints, metadata
from connectors.ledger.turn import KEY_START
from connectors.tokens import copy_tokens
from metering.errors import InputError
from metering.progress import task

_ROWS_PER_COPY = 200


def back_up(data: Path, url: str | None, folder: Path) -> tuple[Head, int]:
    """Safe while a sink writes. Gives the copy's head and its number of archive files."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already; name a new or empty folder")
    if not data.is_dir():
        raise InputError(f"{data}: no such folder; give the --data folder that holds the archive")
    folder, archive = folder.resolve(), Archive(data)
    draft = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}")
    try:
        with Ledger.open(data, url, create=False) as source, Ledger.open(draft) as target:
            _copy(source, target)
            head = check_chain(target)
        # The ledger goes first, so that the archive has every sample that its records used.
        files = archive.copy_to(Archive(draft))
        copy_tokens(data, draft)
        _copy_marks(data, draft)
        draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return head, files


def restore(folder: Path, data: Path, url: str | None) -> tuple[Head, int]:
    """Into an empty ledger. If it is cut short, the ledger is still empty: run it again."""
    if not (folder / FILE_NAME).is_file():
        inside = sorted(path.parent for path in folder.glob(f"[!.]*/{FILE_NAME}"))
        advice = f"such as {inside[-1]}" if inside else "which `welltally backup` has written"
        raise InputError(f"{folder}: no ledger here; name the folder of one backup, {advice}")
    copied, filled = Archive(folder), Archive(data)  # first, since either may be refused
    with _opened_unchanged(folder) as source:
        head = check_chain(source)
        with Ledger.open(data, url) as target, target.transaction(write=True):
            if any(_row_counts(target)):
                raise InputError(
                    f"{target.database.name} is in use; restore to a new folder or database"
                )
            files = copied.copy_to(filled)
            copy_tokens(folder, data)
            _copy_marks(folder, data)
            _copy(source, target)
    return head, files


def _copy_marks(source: Path, target: Path) -> None:
    """The lock files of `run`, by which an edge knows to go on from its state."""
    for mark in source.glob("locks/" + "[0-9a-f]" * 12):
        (target / "locks").mkdir(parents=True, exist_ok=True)
        (target / "locks" / mark.name).touch()


@contextmanager
def _opened_unchanged(folder: Path) -> Iterator[Ledger]:
    """A backup of an older format is migrated in a copy, so that its own release still reads it."""
    with tempfile.TemporaryDirectory(prefix="welltally-restore-") as scratch:
        is_copied = _copy_unless_current(folder / FILE_NAME, Path(scratch, FILE_NAME))
        with Ledger.open(Path(scratch) if is_copied else folder, create=False) as ledger:
            yield ledger


def _copy_unless_current(path: Path, copy: Path) -> bool:
    """A read-only one is copied too, since SQLite cannot open it in the usual way."""
    is_writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    has_log = path.with_name(f"{path.name}-wal").exists()
    mode = "mode=rw" if is_writable else "mode=ro" if has_log else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as source:
        try:
            [found] = source.execute("SELECT max(version_num) FROM alembic_version").fetchone()
        except sqlite3.DatabaseError:
            return False  # opening it as a ledger says what is wrong
        if not found or found > FORMAT or (found == FORMAT and is_writable):
            return False
        try:
            with closing(sqlite3.connect(copy)) as target:
                source.backup(target)
        except sqlite3.DatabaseError as error:
            raise OSError(
                f"copying {path} to {copy.parent}: {error}; if that is full, {TEMPORARY_FIX}"
            ) from None
    return True


def _row_counts(ledger: Ledger) -> list[int]:
    with ledger.database.transaction() as connection:
        counts = (select(func.count()).select_from(table) for table in metadata.sorted_tables)
        return [connection.scalar(count) or 0 for count in counts]


def _copy(source: Ledger, target: Ledger) -> None:
    with (
        source.database.transaction() as reading,
        target.database.transaction(write=True) as writing,
        task("Copying the ledger", sum(_row_counts(source))) as copying,
    ):
        for table in metadata.sorted_tables:
            rows = reading.execute(select(table).execution_options(yield_per=_ROWS_PER_COPY))
            for some in rows.mappings().partitions():
                writing.execute(table.insert(), list(map(dict, some)))
                copying.reached += len(some)
        # No sink works on the copy, so the first one need not wait.
        writing.execute(checkpoints.delete().where(checkpoints.c.key.startswith(KEY_START)))
