"""The error that a user can fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place and the fix; the command line exits with 2."""

    field: str | None = None
    """Which input it is about, so that a form can show the message beside it."""


class ConflictError(InputError):
    """The input was right when it was given, but the ledger has changed since."""


@contextmanager
def about(field: str) -> Iterator[None]:
    """An error in the block is about this input, unless it names another."""
    try:
        yield
    except InputError as error:
        error.field = error.field or field
        raise
