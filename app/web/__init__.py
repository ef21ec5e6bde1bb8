"""The page at / and the chart at /embed: the files in static/, and the routes that they call."""

from fastapi import APIRouter

from app.web import assets, chart, refit

# Only the page is meant to call these, so /docs does not list them.
router = APIRouter(include_in_schema=False)
router.include_router(assets.router)
router.include_router(chart.router)
router.include_router(refit.router)
