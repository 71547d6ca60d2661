"""The address, token and certificate authority of an HTTP server. Errors never repeat a secret."""

import os
import ssl
from urllib.parse import urlsplit

from connectors.secrets import read_secret
from metering.errors import InputError


def check_url(url: str, option: str, token_variable: str, example: str) -> None:
    if "@" in url:
        raise InputError(f"{option}: keep credentials out of the URL; set {token_variable}")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "?" in url:
        raise InputError(f"{option}: give a URL such as {example}")


def read_token(variable: str) -> str:
    token = (read_secret(variable) or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{variable}: should be one line of ASCII text")
    return token


def ca_file(variable: str) -> str | None:
    if not (path := os.environ.get(variable)):
        return None
    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        raise InputError(f"{variable}: {path} is not a file of PEM certificates") from None
    return path
