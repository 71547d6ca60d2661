"""Reading a site file from disk."""

import re
from pathlib import Path

from metering.documents import MAX_DOCUMENT_BYTES
from metering.errors import InputError
from metering.site.site_file import SiteFile, parse_site_file

TODO = "TODO"
"""What a draft has in place of a value that no file gave."""


def load_site_file(path: Path) -> SiteFile:
    content = read_site_file(path)
    try:
        return parse_site_file(content, path)
    except InputError:
        if unfilled := unfilled_lines(content.decode(errors="replace")):
            raise InputError("\n  ".join([f"{path}: fill in each {TODO}", *unfilled])) from None
        raise


def read_site_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give the path of a site file, or make one with "
            "`welltally init DIR`"
        ) from None


def unfilled_lines(text: str) -> list[str]:
    lines = enumerate(text.splitlines(), 1)
    unfilled = re.compile(rf'\s*(?!#|reason\b|by\b)\w.*= *"{TODO}"')
    return [f"line {number}: {line.strip()}" for number, line in lines if unfilled.match(line)]
