"""The page's files. None holds any data, so none needs a key."""

import gzip
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response

from app.api.http import etags
from app.errors import NotFound, quoted

router = APIRouter()

_HERE = Path(__file__).parent
# Not from mimetypes, which on Windows may take scripts for plain text.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# plotly.js styles its charts inline, and draws a PNG from a blob.
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'"
)


@dataclass(frozen=True)
class _Asset:
    plain: bytes
    gzipped: bytes
    tag: str


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return _reply(request, _HERE / "index.html", f"{_POLICY}; frame-ancestors 'none'")


@router.api_route("/embed", methods=["GET", "HEAD"])
def embed(request: Request) -> Response:
    """Any site may frame it: it has no controls that change anything."""
    return _reply(request, _HERE / "embed.html")


@router.get("/favicon.ico")
def favicon(request: Request) -> Response:
    return static(request, "icon.svg")


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
def static(request: Request, name: str) -> Response:
    if name not in _files():
        raise NotFound(f"The page has no file {quoted(name)}.")
    return _reply(request, _files()[name])


@cache
def _files() -> dict[str, Path]:
    folder = _HERE / "static"
    own = [path for path in folder.rglob("*") if path.suffix in _MEDIA_TYPES]
    # A wheel carries the examples here. A checkout has them at its top.
    examples = next(filter(Path.is_dir, [_HERE / "examples"]), _HERE.parents[1] / "examples")
    plotly = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    others = {path.name: path for path in (plotly, *examples.glob("*.csv"))}
    return {path.relative_to(folder).as_posix(): path for path in own} | others


@cache
def _load(path: Path) -> _Asset:
    content = path.read_bytes()
    return _Asset(content, gzip.compress(content, 6, mtime=0), etags.tag_of(content))


def _reply(request: Request, path: Path, policy: str = _POLICY) -> Response:
    asset = _load(path)
    headers = {
        "Cache-Control": "no-cache",
        "Content-Security-Policy": policy,
        "ETag": f"W/{asset.tag}",
        "Referrer-Policy": "strict-origin",  # the address of /embed may hold a read key
        "Vary": "Accept-Encoding",
    }
    if etags.is_fresh(request, asset.tag):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers["Content-Encoding"] = "gzip"
    content = asset.gzipped if "Content-Encoding" in headers else asset.plain
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[path.suffix])
