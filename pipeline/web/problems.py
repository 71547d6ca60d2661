"""Errors as an HTTP user gets them: JSON from the API, and a page elsewhere."""

import logging
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse, RedirectResponse
from msgspec import json
from starlette.exceptions import HTTPException

from connectors.disk_space import DiskFullError
from metering.errors import ConflictError, InputError, StorageError

API = "/api/"
_LEADING_OPTION = re.compile(r"--([a-z][a-z-]*)(:? )|(RUN): ")
_QUOTED_OR_OPTION = re.compile(r"(?<!\w)'[^']*'|\"[^\"]*\"|`[^`]*`|(?<![\w-])--([a-z][a-z-]*)")
_COMMAND = re.compile(r"`welltally ([a-z]+(?: [a-z]+)?)[^`]*`")
_IN_PLACE_OF_COMMANDS = {
    "export exceptions": "the list of exceptions",
    "export entries": "the list of entries",
    "alarms list": "the list of alarms",
}
_REWORDED = {
    "set entries.": "set ",
    "run the command again": "look at the preview again",
    "check --data, and take": "take",
    "give the --data folder that holds them, or leave": "leave",
    " with `welltally accept`": "",
    "run `welltally recalc` on the range": "recalculate the range",
}
_MALFORMED = {
    "missing": "this is needed",
    "bool_parsing": "give true or false",
    "extra_forbidden": "no such field; /api/v1/openapi.json lists them",
    "string_pattern_mismatch": "this holds a character that text cannot have",
}

_log = logging.getLogger(__name__)


class Problem(NamedTuple):
    status: int
    message: str
    field: str | None = None


def problem_of(error: InputError) -> Problem:
    """The commands name an input as `--last-test`; here it is the field `last_test`."""
    if isinstance(error, StorageError):
        _log.error("%s", error)
        return Problem(503, f"{error.summary}; the server's log says more")
    text, field = str(error), error.field
    if leading := _LEADING_OPTION.match(text):
        field = _field_name(leading[1] or leading[3])
        text = text if leading[2] == " " else text[leading.end() :]
    for old, new in _REWORDED.items():
        text = text.replace(old, new)
    text = _COMMAND.sub(lambda one: _IN_PLACE_OF_COMMANDS.get(one[1], one[0]), text)
    text = _QUOTED_OR_OPTION.sub(lambda one: f"`{_field_name(one[1])}`" if one[1] else one[0], text)
    return Problem(409 if isinstance(error, ConflictError) else 422, text, field)


def _field_name(option: str) -> str:
    return option.lower().replace("-", "_")


def plain_page(request: Request, problem: Problem) -> Response:
    return PlainTextResponse(f"{problem.message}\n".encode(errors="replace"), problem.status)


def answer(
    request: Request, problem: Problem, headers: Mapping[str, str] | None = None
) -> Response:
    path, query = request.scope["path"], request.scope["query_string"].decode("latin-1")
    # The console links to statements, and only a browser that follows a link sends this header.
    if path.startswith(API) and "upgrade-insecure-requests" not in request.headers:
        message, field = (
            text and text.encode(errors="replace").decode()
            for text in (problem.message, problem.field)
        )
        content = json.encode({"error": message, "field": field})
        response = Response(content, problem.status, media_type="application/json")
    elif problem.status == 401 and request.method == "GET":
        back = urlencode({"next": f"{path}?{query}" if query else path}, errors="replace")
        return RedirectResponse(f"/sign-in?{back}", 303)
    else:
        response = request.app.state.error_page(request, problem)
    response.headers.update(headers or {})
    if problem.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def answer_errors(app: FastAPI) -> None:
    app.state.error_page = plain_page

    @app.exception_handler(InputError)
    def bad_input(request: Request, error: InputError) -> Response:
        return answer(request, problem_of(error))

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        first, is_api = error.errors()[0], request.scope["path"].startswith(API)
        names = [part for part in first["loc"][1:] if isinstance(part, str)]
        text = _MALFORMED.get(first["type"], first["msg"])
        if not names and first["loc"][0] == "body":
            text = "the body must be a JSON object, sent with Content-Type: application/json"
        elif first["loc"][0] == "query" and request.scope["route"].body_field and is_api:
            text = "this route takes its fields in the body, and none in the URL"
        return answer(request, Problem(422, text, names[0][:60] if names else None))

    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        return answer(request, Problem(error.status_code, error.detail), error.headers)

    @app.exception_handler(OSError)
    def unavailable(request: Request, error: OSError) -> Response:
        _log.error("%s", error)
        text = "the ledger or the archive cannot be reached now; the server's log says why"
        if isinstance(error, DiskFullError):
            text = "a disk of the server is full; the server's log says which"
        return answer(request, Problem(503, text), {"Retry-After": "10"})
