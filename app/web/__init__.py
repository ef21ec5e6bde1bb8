"""The page at / and the chart at /embed: the files in static/, and the routes that they call."""

from fastapi import APIRouter

from app.web import assets, chart, columns, files, forecast, refit, versions, what_if

# Only the page is meant to call these, so /docs does not list them.
router = APIRouter(include_in_schema=False)
for module in (assets, chart, columns, files, forecast, refit, versions, what_if):
    router.include_router(module.router)


@router.post("/page/access", status_code=204)
async def may_write() -> None:
    """Does nothing. Its status tells the page a wrong key (401) from a read key (403)."""
