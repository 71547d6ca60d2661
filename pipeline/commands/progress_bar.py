"""Shows `metering.progress` on the terminal, as one line of standard error that leaves no trace.

Rich draws the line. Its live display is not used, since that hides the cursor, which a killed or
suspended command would leave hidden, and it does not notice a log that was set up before it.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from datetime import timedelta
from typing import Any, TextIO, cast

from metering import progress
from pipeline.terminal import unescaped

_QUIET_S = 1.0
"""Work that is over by then shows nothing."""
_REDRAW_S = 0.2
_ERASE = "\r\x1b[K"
_BAR_WIDTH, _FIGURES_WIDTH = 40, len("  100% 0:00:00 left")


@contextmanager
def progress_bar() -> Iterator[None]:
    if not (sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") in ("dumb", "unknown"):
        yield
        return
    terminal, over = Terminal(sys.stderr), threading.Event()

    def keep_drawing() -> None:
        with suppress(OSError):  # the terminal has gone
            while not over.wait(_REDRAW_S):
                terminal.draw()

    threading.Thread(target=keep_drawing, name="progress bar", daemon=True).start()
    progress.when_idle.append(terminal.erase)
    try:
        with redirect_stderr(cast(TextIO, terminal)):
            yield
    finally:
        over.set()
        terminal.switch_off()
        progress.when_idle.remove(terminal.erase)


def hide_progress_bar() -> None:
    """For a command whose output may reach the terminal while it works."""
    if isinstance(sys.stderr, Terminal):
        sys.stderr.switch_off()


class Terminal:
    """Stands in for standard error, so that the bar gives way to whatever else is written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._screen, self._lock = stream, unescaped(stream), threading.RLock()
        self._is_on, self._is_drawn = True, False
        self._is_in_line = False
        """`print` has written its text, and not yet the line's end."""
        self._looks = 0
        """Those in a row that have found work under way."""
        self._bar: _Bar | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._lock:
            self.erase()
            count = self._stream.write(text)
            self._is_in_line = not text.endswith("\n") if text else self._is_in_line
            return count

    def erase(self) -> None:
        with self._lock, suppress(OSError):
            if self._is_drawn:
                self._is_drawn = False
                self._screen.write(_ERASE)
                self._stream.flush()

    def switch_off(self) -> None:
        self._is_on = False
        self.erase()

    def draw(self) -> None:
        if not (self._is_on and progress.current()):
            # After a question, it is the user's Enter that ends the line.
            self._looks, self._is_in_line, self._bar = 0, False, None
            return self.erase()
        self._looks += 1
        if self._looks * _REDRAW_S < _QUIET_S or not _in_foreground(self._stream):
            return None
        bar = self._bar = self._bar or _Bar(self._stream)  # it is slow to load, so without the lock
        with self._lock:
            found = progress.current() if self._is_on and not self._is_in_line else None
            if found and (line := bar.line(*found)):
                self._is_drawn = True
                self._screen.write(f"\r{line}\x1b[K")
                self._stream.flush()
        return None


class Pace:
    """Rich's own estimate needs two steps, and a task may have only a few long ones."""

    def __init__(self, fraction: float, now: float) -> None:
        self._first, self._began, self._last, self._ends = fraction, now, fraction, now

    def figures(self, fraction: float, now: float) -> str:
        """Until the work has a measure, the time that it has taken shows that it goes on."""
        if not fraction:
            return f"{timedelta(seconds=math.floor(now - self._began))} so far"
        return f"{math.floor(100 * fraction):3}% {self.time_left(fraction, now)}".rstrip()

    def time_left(self, fraction: float, now: float) -> str:
        if fraction <= self._first:
            return ""
        if fraction != self._last:
            self._last = fraction
            self._ends = now + (now - self._began) * (1 - fraction) / (fraction - self._first)
        return f"{timedelta(seconds=math.ceil(self._ends - now))} left" if self._ends > now else ""


class _Bar:
    def __init__(self, stream: TextIO) -> None:
        from rich.console import Console

        self._stream, self._console = stream, Console(file=stream)
        self._task: progress.Task | None = None
        self._pace, self._fraction = Pace(0, 0), 0.0

    def line(self, task: progress.Task, fraction: float) -> str:
        """Never wider than the terminal, since only the last line can be erased."""
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        console, now = self._console, time.monotonic()
        if console.legacy_windows:  # it cannot erase a line in this way
            return ""
        if task is not self._task:
            self._task, self._pace, self._fraction = task, Pace(fraction, now), 0.0
        # An inner task may end before the step that holds it, and the bar must not go back.
        fraction = self._fraction = max(fraction, self._fraction)
        figures = self._pace.figures(fraction, now)
        room = max(self._width() - 3, 1)  # for the ^C that the terminal adds
        line = Text(_printable(task.label, console.encoding))
        line.truncate(max(room - len(figures) - 1, 0), overflow="crop")
        if (width := min(room - line.cell_len - _FIGURES_WIDTH, _BAR_WIDTH)) > _BAR_WIDTH // 8:
            parts = console.render(ProgressBar(1 if fraction else None, fraction, width))
            bar = Text.assemble(*((part.text, part.style or "") for part in parts))
            bar.align("left", width)  # without colours, only the part that is done is drawn
            line += Text(" ") + bar
        line += f" {figures}"
        line.truncate(room, overflow="crop")
        with console.capture() as drawn:
            console.print(line, end="", soft_wrap=True)
        return drawn.get()

    def _width(self) -> int:
        """The terminal knows better than COLUMNS, which may be from before it was resized."""
        with suppress(OSError):
            if columns := os.get_terminal_size(self._stream.fileno()).columns:
                return columns
        return self._console.width


def _printable(label: str, encoding: str) -> str:
    """It may hold a file's name, which must not steer the terminal."""
    plain = "".join(letter if letter.isprintable() else "?" for letter in label)
    return plain.encode(encoding, "replace").decode(encoding)


def _in_foreground(stream: TextIO) -> bool:
    """A command that was started with & must not draw over the shell's prompt."""
    try:
        return os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    except (AttributeError, OSError):  # Windows, or a terminal without job control
        return True
