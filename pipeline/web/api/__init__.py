"""The routes under /api/v1."""

from fastapi import APIRouter, Depends, Request
from fastapi.security import HTTPBearer

from metering.errors import InputError
from pipeline.web.api import actions, downloads
from pipeline.web.api.answers import Failure


async def _each_parameter_once(request: Request) -> None:
    """Otherwise `run=a&run=b` would give just the last, and look like both."""
    query = request.query_params
    for name in query:
        if len(query.getlist(name)) > 1:
            raise InputError("give this once; for several, ask for each in turn", field=name[:60])


router = APIRouter(
    prefix="/api/v1",
    dependencies=[
        Depends(HTTPBearer(auto_error=False)),  # for the document; the gate checks it
        Depends(_each_parameter_once),
    ],
    responses={"4XX": {"model": Failure}, "5XX": {"model": Failure}},
)
router.include_router(downloads.router)
router.include_router(actions.router)
router.include_router(actions.file_router)
