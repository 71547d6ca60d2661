"""Making a file at the ledger's pace, while its reader goes at their own."""

import tempfile
import threading
from collections.abc import Generator
from contextlib import closing, suppress

from connectors.disk_space import writing_temporary_files

MOST_AHEAD_BYTES = 500_000_000
_BYTES_AT_ONCE = 256 * 1024


class ExportBuffer:
    """What is not read yet waits in a temporary file, so no transaction waits for a reader.

    A reader who is `MOST_AHEAD_BYTES` behind has `patience_s` to catch up; None is for ever.
    """

    def __init__(self, chunks: Generator[bytes, None, None], patience_s: float | None) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives until `close`
        self._read = self._written = 0
        self._is_done = self._is_closed = False
        self._failure: BaseException | None = None
        self._changed, self._patience_s = threading.Condition(), patience_s
        threading.Thread(target=self._fill, args=(chunks,), daemon=True).start()

    def read(self) -> bytes:
        """Empty at the end, or once closed. If making the file has failed, this raises why."""
        with self._changed:
            self._changed.wait_for(lambda: self._has_ended() or self._read < self._written)
            self._raise_failure()
            if self._is_closed:
                return b""
            self._file.seek(self._read)
            chunk = self._file.read(_BYTES_AT_ONCE)
            self._read += len(chunk)
            if self._read == self._written:
                self._read = self._written = self._file.truncate(0)
                self._changed.notify_all()
            return chunk

    def whole_size(self) -> int:
        """Before the first `read`: wait until all is made."""
        with self._changed:
            self._changed.wait_for(self._has_ended)
            self._raise_failure()
            return self._written

    def close(self) -> None:
        """The making stops at its next chunk."""
        with self._changed:
            self._is_closed = True
            with suppress(OSError):  # it would try once more what `_add` could not write
                self._file.close()
            self._changed.notify_all()

    def _has_ended(self) -> bool:
        return self._is_done or self._is_closed

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _fill(self, chunks: Generator[bytes, None, None]) -> None:
        try:
            with writing_temporary_files(), closing(chunks):
                for chunk in chunks:
                    if not self._add(chunk):
                        break
        except BaseException as error:
            self._failure = error
        with self._changed:
            self._is_done = True
            self._changed.notify_all()

    def _add(self, chunk: bytes) -> bool:
        with self._changed:
            if not self._changed.wait_for(
                lambda: self._is_closed or self._written < MOST_AHEAD_BYTES, self._patience_s
            ):
                raise TimeoutError(f"an export's reader fell {MOST_AHEAD_BYTES:,} bytes behind")
            if not self._is_closed:
                self._file.seek(self._written)
                self._written += self._file.write(chunk)
                self._file.flush()
                self._changed.notify_all()
            return not self._is_closed
