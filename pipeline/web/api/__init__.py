"""The routes under /api/v1."""

from fastapi import APIRouter, Depends
from fastapi.security import HTTPBearer

from pipeline.web.api import actions, downloads
from pipeline.web.api.answers import Failure

router = APIRouter(
    prefix="/api/v1",
    dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the document; the gate checks it
    responses={"4XX": {"model": Failure}, "5XX": {"model": Failure}},
)
router.include_router(downloads.router)
router.include_router(actions.router)
