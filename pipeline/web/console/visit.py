"""Who is looking at a page, in which units, and what they have typed."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData

from connectors.disk_space import writing_temporary_files
from connectors.ledger import Ledger
from connectors.tokens import Role
from dashboards.console import render
from dashboards.console.sites import SiteView
from dashboards.console.words import NOTICES, link
from metering.quantities import UnitSystem
from pipeline.web.access import Person, cookie_name
from pipeline.web.console.alarm_board import AlarmBoard
from pipeline.web.context import Accountant, Operator, Viewer
from pipeline.web.gate import MOST_BYTES
from processors.alarms.selection import AlarmLine

UNITS_COOKIE = "welltally_units"


@dataclass(frozen=True)
class Visit:
    request: Request
    person: Person | None

    @property
    def name(self) -> str:
        return self.person.name if self.person else ""

    @property
    def may_book(self) -> bool:
        return self.person is not None and self.person.may(Role.OPERATOR)

    @property
    def may_close(self) -> bool:
        return self.person is not None and self.person.may(Role.ACCOUNTANT)

    @property
    def can_sign_out(self) -> bool:
        """A proxy's user signs out at the proxy."""
        return cookie_name(self.request) in self.request.cookies

    @property
    def units(self) -> UnitSystem:
        """A form keeps the units that it was shown in, whatever another tab has chosen since."""
        request = self.request
        of_form = request.query_params.get("units") if request.method == "POST" else None
        return "field" if (of_form or request.cookies.get(UNITS_COOKIE)) == "field" else "metric"

    @property
    def here(self) -> str:
        """Empty for the answer to a form, which no link leads back to."""
        query = {key: value for key, value in self.request.query_params.items() if key != "done"}
        return link(self.request.scope["path"], **query) if self.request.method == "GET" else ""

    @property
    def notice(self) -> str:
        return NOTICES.get(self.request.query_params.get("done", ""), "")

    def alarms(self, ledger: Ledger, now: int, *, everything: bool = False) -> list[AlarmLine]:
        board: AlarmBoard = self.request.app.state.alarm_board
        return board.lines(ledger, now, everything=everything)

    def site(self, ledger: Ledger, site: str) -> SiteView:
        return SiteView.of(ledger, site, self.units)

    def page(self, template: str, status: int = 200, /, **values: object) -> Response:
        return HTMLResponse(render(template, visit=self, **values).encode(errors="replace"), status)


def done(page: str, notice: str) -> Response:
    """After an action, so that reloading the next page repeats nothing."""
    return RedirectResponse(f"{page}{'&' if '?' in page else '?'}done={notice}", 303)


async def _viewer(request: Request, person: Viewer) -> Visit:
    return Visit(request, person)


async def _operator(request: Request, person: Operator) -> Visit:
    return Visit(request, person)


async def _accountant(request: Request, person: Accountant) -> Visit:
    return Visit(request, person)


async def _posted(request: Request) -> AsyncIterator[FormData]:
    with writing_temporary_files():  # a large upload waits in one
        form = await request.form(max_files=1, max_fields=50, max_part_size=MOST_BYTES)
    try:
        yield form
    finally:
        await form.close()


async def _typed(posted: "Posted") -> dict[str, str]:
    return {name: value for name, value in posted.items() if isinstance(value, str)}


AsViewer = Annotated[Visit, Depends(_viewer)]
AsOperator = Annotated[Visit, Depends(_operator)]
AsAccountant = Annotated[Visit, Depends(_accountant)]
Posted = Annotated[FormData, Depends(_posted)]
Typed = Annotated[dict[str, str], Depends(_typed)]
