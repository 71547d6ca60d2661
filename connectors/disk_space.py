"""Saying which disk is full. The error of a failed write names no file."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

TEMPORARY_FIX = "free some space there, or set TMPDIR to a folder on a larger disk"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class DiskFullError(OSError):
    """It has no `errno`, so the innermost block is the one that names the place."""


def writing_temporary_files() -> AbstractContextManager[None]:
    return _naming(f"a temporary file in {tempfile.gettempdir()}", TEMPORARY_FIX)


def writing_to(path: Path) -> AbstractContextManager[None]:
    return _naming(str(path), "free some space on that disk")


@contextmanager
def _naming(place: str, fix: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise DiskFullError(f"cannot write {place}: {error.strerror}; {fix}") from None
