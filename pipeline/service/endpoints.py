"""/healthz, /readyz and /metrics."""

import re
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest

from metering.errors import InputError
from pipeline.service.lifecycle import Lifecycle
from pipeline.service.source_faults import FaultMetrics, fault_lines

REGISTRY.register(FaultMetrics())


def serve_endpoints(address: str, lifecycle: Lifecycle) -> None:
    """Listen at ``[HOST:]PORT`` until the process ends; without a host, on loopback."""
    found = re.fullmatch(r"(?:([\w.-]+):)?(\d{1,5})", address)
    if not found or not 0 < int(found[2]) < 2**16:
        raise InputError(f"--http: {address!r} should be PORT or HOST:PORT, such as 9464")

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/metrics":
                    self._answer(HTTPStatus.OK, generate_latest(), CONTENT_TYPE_LATEST)
                case "/healthz":
                    self._verdict([] if lifecycle.healthy else ["stuck"])
                case "/readyz":
                    self._verdict(["stopping"] if lifecycle.stopping else lifecycle.obstacles())
                case _:
                    self._answer(HTTPStatus.NOT_FOUND, b"try /healthz, /readyz or /metrics\n")

        def _verdict(self, problems: list[str]) -> None:
            status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
            lines = [*(problems or ["ok"]), *lifecycle.remarks(), *fault_lines(), ""]
            self._answer(status, "\n".join(lines).encode(errors="replace"))

        def _answer(
            self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8"
        ) -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes would fill the log."""

    try:
        server = ThreadingHTTPServer((found[1] or "127.0.0.1", int(found[2])), Handler)
    except OSError as error:
        raise InputError(f"--http: cannot listen at {address}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
