"""Reading a site file from disk."""

import re
from pathlib import Path

from metering.documents import MAX_DOCUMENT_BYTES
from metering.errors import InputError
from metering.site.site_file import SiteFile, parse_site_file

TODO = "TODO"
"""What a draft has in place of a value that no file gave."""
PROPOSED = "  # proposed; a later table of this name replaces it"
_TABLE = re.compile(rb"(?m)^(?=\[)")


def load_site_file(path: Path) -> SiteFile:
    content = read_site_file(path)
    try:
        written = parse_site_file(content, path)
    except InputError:
        if unfilled := unfilled_lines(content.decode(errors="replace")):
            raise InputError("\n  ".join([f"{path}: fill in each {TODO}", *unfilled])) from None
        raise
    return with_sheets(written)


def with_sheets(written: SiteFile) -> SiteFile:
    if written.analyses is None:
        return written
    from connectors.analyses.changes import with_analyses  # Reading tables is slow to import.

    return with_analyses(written)


def sheets_of(written: SiteFile) -> list[Path]:
    """The other files that the site's settings are read from."""
    if written.analyses is None:
        return []
    from connectors.analyses.changes import sheet_paths

    return sheet_paths(written)


def read_site_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give the path of a site file, or make one with "
            "`welltally init DIR`"
        ) from None
    is_draft = PROPOSED.encode() in content and len(content) <= MAX_DOCUMENT_BYTES
    return _without_replaced_proposals(content) if is_draft else content


def _without_replaced_proposals(content: bytes) -> bytes:
    """A script may append its own run to a draft. The lines keep their numbers."""
    tables = _TABLE.split(content)
    heads = [table.partition(b"\n")[0].rstrip() for table in tables]
    own = {head.partition(b"]")[0][1:] for head in heads if not head.endswith(PROPOSED.encode())}
    for at, head in enumerate(heads):
        name = head.partition(b"]")[0].lstrip(b"[").removesuffix(b".changes")
        if head.endswith(PROPOSED.encode()) and name in own:
            tables[at] = b"\n" * tables[at].count(b"\n")
    return b"".join(tables)


def unfilled_lines(text: str) -> list[str]:
    lines = enumerate(text.splitlines(), 1)
    unfilled = re.compile(rf'\s*(?!#|reason\b|by\b)\w.*= *"{TODO}"')
    return [f"line {number}: {line.strip()}" for number, line in lines if unfilled.match(line)]
