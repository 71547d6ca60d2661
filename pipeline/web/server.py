"""Listening, and deciding which ways of signing in are open."""

import getpass
import logging
import os
import re
import signal
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from connectors.http_settings import read_token
from connectors.ledger import Ledger
from connectors.ledger.database import NoLedgerError
from connectors.tokens import FILE_NAME, new_secret, read_tokens
from metering.errors import InputError
from metering.site.fields import is_name
from pipeline.web.access import Access, Proxy
from pipeline.web.app import create_app
from pipeline.web.context import Ledgers
from pipeline.web.publishing import OpenViews, ViewKeeper

DEFAULT_ADDRESS = "8470"
_SILENT_CLIENT_MS = 120_000
_MOST_CONNECTIONS = 500

_log = logging.getLogger(__name__)


def _say(text: str) -> None:
    print(text, flush=True)


def serve(
    data: Path,
    database: str | None = None,
    address: str = DEFAULT_ADDRESS,
    *,
    tokens: Path | None = None,
    proxy: Proxy | None = None,
    hosts: Sequence[str] = (),
    by: str | None = None,
    open_views: OpenViews | None = None,
    on_link: Callable[[str], None] = lambda link: _say(f"Sign in with this link: {link}"),
) -> None:
    """Until a signal comes. Port 0 takes any free one."""
    host, port = _host_and_port(address)
    tokens, read_only_token = tokens or data / FILE_NAME, read_token("WELLTALLY_API_TOKEN")
    has_way_in = bool(read_tokens(tokens) or read_only_token or proxy)
    with ExitStack() as stack:
        listener = stack.enter_context(_bound(host, port))
        port, is_loopback = listener.getsockname()[1], _is_loopback(listener)
        if not (is_loopback or has_way_in):
            raise InputError(
                f"--http: nobody could sign in at {address}; run `welltally tokens add NAME`, set "
                "WELLTALLY_API_TOKEN, or give --proxy"
            )
        # Behind a proxy, loopback is no longer just this machine's user.
        link = (new_secret(), _name(by)) if is_loopback and not (proxy or hosts) else None
        _check_ledger(data, database, may_wait=bool(database) or (has_way_in and data.is_dir()))
        access = Access(
            tokens, read_only_token=read_only_token, link=link, proxy=proxy, hosts=[*hosts, host]
        )
        app = create_app(data, database, access)
        if open_views:
            keeper = ViewKeeper(Ledgers(data, database), open_views)
            stack.callback(keeper.stop)
            app.state.after_action = keeper.wake
        listener.listen()
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        _log.info("listening at %s", url)
        if threading.current_thread() is threading.main_thread():
            # Uvicorn stops in good order, and then raises the signal again.
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        with suppress(KeyboardInterrupt):
            if link:
                on_link(f"{url}/sign-in?token={link[0]}")
            http_server(app).run([listener])


def http_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # it would hold the token of a sign-in link
        proxy_headers=False,  # the proxy is known by its own address
        server_header=False,
        ws="none",
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=10,
    )
    return uvicorn.Server(config)


def _host_and_port(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:([\w.-]+):|\[([0-9a-fA-F:]+)\]:)?([0-9]{1,5})", address)
    if not found or int(found[3]) >= 2**16:
        raise InputError(f"--http: {address!r} should be PORT or HOST:PORT, such as 8470")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _bound(host: str, port: int) -> socket.socket:
    listener = socket.socket(
        socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP
    )
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # frees the socket of a client that stops reading
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _SILENT_CLIENT_MS)
    if os.name == "posix":  # on Windows it would let two servers share the port
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        reason = getattr(error, "strerror", error)
        raise InputError(f"--http: cannot listen at {host}:{port}: {reason}") from None
    return listener


def _is_loopback(listener: socket.socket) -> bool:
    return ip_address(listener.getsockname()[0]).is_loopback


def _check_ledger(data: Path, database: str | None, *, may_wait: bool) -> None:
    """A database server may start later, and the sink may not have made the ledger yet.

    But where nothing has been set up, a missing ledger is more likely a wrong --data.
    """
    try:
        Ledger.open(data, database, create=False).close()
    except (ConnectionError, NoLedgerError) as error:
        if not may_wait:
            raise
        _log.warning("not ready yet: %s", error)


def _name(by: str | None) -> str:
    with suppress(KeyError, OSError):
        by = by or getpass.getuser()
    if not is_name(by or ""):
        raise InputError("--by: give a short name for whoever opens the sign-in link")
    return by or ""
