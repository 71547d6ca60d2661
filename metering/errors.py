"""The error that a user can fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place and the fix; the command line exits with 2."""

    field: str | None = None
    """Which input it is about, so that a form can show the message beside it."""

    def __init__(self, *args: object, field: str | None = None) -> None:
        super().__init__(*args)
        self.field = field


class ConflictError(InputError):
    """The input was right when it was given, but the ledger has changed since."""


class StorageError(InputError):
    """What is stored is at fault, and not what was asked."""

    def __init__(self, *args: object, summary: str = "") -> None:
        super().__init__(*args)
        self.summary = summary
        """For those who do not run the server: it names no path or address."""


@contextmanager
def about(field: str | None) -> Iterator[None]:
    """An error in the block is about this input, unless it names another."""
    try:
        yield
    except InputError as error:
        error.field = error.field or field
        raise
