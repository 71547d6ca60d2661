"""Reading a site file from disk."""

from pathlib import Path

from metering.documents import MAX_DOCUMENT_BYTES
from metering.errors import InputError
from metering.site.site_file import SiteFile, parse_site_file


def load_site_file(path: Path) -> SiteFile:
    return parse_site_file(read_site_file(path), path)


def read_site_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give the path of a site file, or make one with "
            "`welltally init DIR`"
        ) from None
