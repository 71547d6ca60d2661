"""Secrets come from the environment or from files, never from a flag or a site file."""

import os
from pathlib import Path

from metering.errors import InputError


def read_secret(variable: str) -> str | None:
    """The value of `variable`, or else the content of the file that `variable`_FILE names."""
    if value := os.environ.get(variable):
        return value
    if not (path := os.environ.get(f"{variable}_FILE")):
        return None
    if "://" in path:
        raise InputError(f"{variable}_FILE takes a file's name; put a URL in {variable}")
    try:
        return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"{variable}_FILE: cannot read {path} as UTF-8 text") from None
