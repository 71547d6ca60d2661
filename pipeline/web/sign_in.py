"""A browser trades a token, typed or in the printed link, for a session."""

import re
from html import escape
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from pipeline.web.access import SESSION_S, cookie_name

router = APIRouter(include_in_schema=False)

_OWN_PAGE = re.compile(r"/(?!/)[!-\[\]-~]*")


def plain_sign_in_page(request: Request, back_to: str, message: str) -> Response:
    return HTMLResponse(
        f'<!doctype html><title>Sign in</title><p>{escape(message)}</p><form method="post" '
        f'action="/sign-in"><input type="hidden" name="next" value="{escape(back_to)}">'
        '<label>Token <input type="password" name="token"></label><button>Sign in</button></form>'
    )


@router.get("/sign-in")
def by_link(
    request: Request, token: str = "", back_to: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    if not token:
        page: Response = request.app.state.sign_in_page(request, own_page(back_to), "")
        return page
    return _signed_in(request, token, back_to, "This link is wrong, or from an earlier start.")


@router.post("/sign-in")
def by_form(
    request: Request,
    token: Annotated[str, Form()] = "",
    back_to: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    return _signed_in(request, token, back_to, "That token is wrong, or has been revoked.")


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    request.app.state.access.sign_out(request)
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(cookie_name(request))
    return response


def _signed_in(request: Request, token: str, back_to: str, if_wrong: str) -> Response:
    if not (cookie := request.app.state.access.sign_in(request, token.strip())):
        page: Response = request.app.state.sign_in_page(request, own_page(back_to), if_wrong)
        page.status_code = 401
        page.headers["WWW-Authenticate"] = "Bearer"
        return page
    seen_as = (request.headers.get(name, "") for name in ("origin", "x-forwarded-proto"))
    response = RedirectResponse(own_page(back_to), 303)
    response.set_cookie(
        cookie_name(request),
        cookie,
        max_age=SESSION_S,
        httponly=True,
        samesite="lax",  # a link in a notification must arrive signed in
        secure=any(text.startswith("https") for text in seen_as),
    )
    return response


def own_page(page: str) -> str:
    return page if _OWN_PAGE.fullmatch(page) else "/"
