"""The routes of monitors: the API's, and those that only the page calls."""

from fastapi import APIRouter

from app.api.routes.monitors import api, page

router = APIRouter()
router.include_router(api.router)
router.include_router(page.router)
