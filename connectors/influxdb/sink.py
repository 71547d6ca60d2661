"""Synchronous writes to InfluxDB."""

import logging
import socket
from collections import deque
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any, Self

from connectors.influxdb.line_protocol import line, series
from connectors.influxdb.points import Points, SiteHealth
from connectors.influxdb.server import Server
from metering.frames import Frame
from metering.messages import Message

LINES_A_REQUEST = 5000
MAX_PROBES = 60
"""Requests spent on finding the bad lines of a batch, so that a lasting fault cannot stall it."""
REJECTS_FILE = "influx-rejects.txt"
MAX_REJECTS_BYTES = 50_000_000

_log = logging.getLogger(__name__)


class InfluxSink:
    """Lines that the server refuses are logged, counted in `rejected` and added to `rejects`."""

    def __init__(
        self, url: str, bucket: str = "welltally", org: str = "", *, rejects: Path | None = None
    ) -> None:
        self._server = Server(url, bucket, org)
        self._points = Points()
        self._rejects = rejects
        self.written = self.rejected = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    def write(self, messages: Iterable[Message | Frame]) -> None:
        """Return once all is stored. After a ConnectionError, write the same messages again."""
        self._send(self._points.of(messages))

    def write_health(self, now: int, sites: Iterable[SiteHealth], dead_letters: int = 0) -> None:
        """Call every few seconds of the wall clock, whether or not anything arrived."""
        counts = {"dead_letters": dead_letters, "rejected_lines": self.rejected}
        own = line(series("pipeline", host=socket.gethostname()), now * 1000, counts.items())
        self._send([*self._points.of_health(now, sites), own])

    def query(self, influxql: str) -> list[dict[str, Any]]:
        """Rows of columns and tags by name. `time` is in microseconds, as everywhere."""
        rows = [
            found.get("tags", {}) | dict(zip(found["columns"], values, strict=True))
            for found in self._server.query(influxql)
            for values in found.get("values", [])
        ]
        return [row | {"time": row["time"] // 1000} if "time" in row else row for row in rows]

    def _send(self, lines: Iterable[str]) -> None:
        remaining = iter(lines)
        while batch := list(islice(remaining, LINES_A_REQUEST)):
            if reason := self._server.write(batch):
                self._set_aside(self._bad_lines(batch), reason)
            self.written += len(batch)

    def _bad_lines(self, batch: list[str]) -> list[str]:
        """Send it again in halves: some servers keep the good lines, and some drop them all."""
        bad: list[str] = []
        suspects = deque([batch])
        for _ in range(MAX_PROBES // 2):
            while suspects and len(suspects[0]) == 1:
                bad += suspects.popleft()
            if not suspects:
                break
            lines = suspects.popleft()
            halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
            suspects.extend(half for half in halves if self._server.write(half))
        return bad + [text for lines in suspects for text in lines]

    def _set_aside(self, lines: list[str], reason: str) -> None:
        if not lines:
            return
        self.rejected += len(lines)
        _log.warning(
            "InfluxDB refused up to %d lines: %s. The first: %.200s. The ledger is not affected; "
            "remove the cause, then run `welltally rebuild`",
            len(lines),
            reason,
            lines[0],
        )
        if self._rejects:
            with self._rejects.open("a", encoding="utf-8", errors="replace") as file:
                if file.tell() < MAX_REJECTS_BYTES:
                    file.write("\n".join([f"# {reason}", *lines, ""]))
