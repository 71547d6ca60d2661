"""What `run` and an edge leave for each other in a data folder."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from metering.errors import InputError

HANDOVER = "[handover]"
"""Among a spool's positions: the `id` of the state that fits them, or of the one `taken` over."""


class SiteFolder:
    """The locks are SQLite's, which work on every system and end with the process."""

    def __init__(self, data: Path, site: str) -> None:
        self.data, self.site = data, site
        self._run = data / "locks" / hashlib.sha256(site.encode()).hexdigest()[:12]
        self._edges, self._spool = self._run.with_suffix(".edges"), self._run.with_suffix(".spool")

    @property
    def was_run(self) -> bool:
        """Whether `run` has used the folder for this site since an edge last did."""
        return self._run.exists()

    def forget_run(self) -> None:
        self._run.unlink(missing_ok=True)

    @property
    def spool(self) -> Path | None:
        """Of the last edge that had the site here."""
        path = self.data / "spool" / self._spool.read_text() if self._spool.exists() else None
        return path if path and path.is_file() else None

    def note_spool(self, path: Path) -> None:
        if self.spool != path:
            self._spool.write_text(path.name)

    @contextmanager
    def for_run(self) -> Iterator[None]:
        with self.without_run(), self.alone():
            yield

    @contextmanager
    def without_run(self) -> Iterator[None]:
        with self._locked(self._run, "BEGIN EXCLUSIVE"):
            yield

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._locked(self._edges, "BEGIN EXCLUSIVE"):
            yield

    @contextmanager
    def for_edge(self) -> Iterator[None]:
        """Edges of different prefixes may share the site."""
        with self._locked(self._edges, "BEGIN", "SELECT count(*) FROM sqlite_master"):
            yield

    @contextmanager
    def _locked(self, path: Path, *statements: str) -> Iterator[None]:
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                lock = stack.enter_context(closing(sqlite3.connect(path, timeout=0)))
                for statement in statements:
                    lock.execute(statement).fetchall()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_BUSY":
                    raise OSError(f"{path}: {error}") from None
                raise InputError(
                    f"{self.site} is already running on {self.data}, under `run` or `edge`; "
                    "stop that one first"
                ) from None
            yield
