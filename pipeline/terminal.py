r"""Keeps what a command prints from steering the terminal.

Names, cells and notes come from other people's files. A control character in them could hide or
rewrite a line, so it is printed as its code, such as `\u001b`. JSON and TOML read that as the same.
"""

import io
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

_CONTROLS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069](?!(?<=\r)\n)",
)
"""All but tabs and line ends. The last two ranges break a line, or show it from right to left."""


@contextmanager
def controls_escaped() -> Iterator[None]:
    """Also in a pipe, since that often ends at a terminal too."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # its code page may lack a letter
    stdout, stderr = (one and cast(TextIO, _Escaping(one)) for one in (sys.stdout, sys.stderr))
    with redirect_stdout(stdout), redirect_stderr(stderr):
        yield


def unescaped(stream: TextIO) -> TextIO:
    """For drawing on the terminal, and for the bytes of a file."""
    return cast(TextIO, getattr(stream, "unescaped", stream))


class _Escaping:
    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # on some terminals, Typer would write past us to that
            raise AttributeError(name)
        return getattr(self.unescaped, name)

    def write(self, text: str) -> int:
        self.unescaped.write(_CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)
