"""Serves the pages' styles and scripts, all from the installed packages."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files

from fastapi import APIRouter, Request, Response

from adapters.presentation.rendering import plotly_script
from adapters.web.parameters import find_or_404

SOURCES = {
    "page.css": ("presentation/templates/look.css", "web/static/page.css"),
    "page.js": ("presentation/templates/charts.js", "web/static/live.js", "web/static/forms.js"),
    "plotly.js": (),
}

router = APIRouter(include_in_schema=False)


@cache
def _gzipped_with_etag(name: str) -> tuple[bytes, str]:
    texts = [files("adapters").joinpath(path).read_bytes() for path in SOURCES[name]] or [plotly_script().encode()]
    return gzip.compress(b"\n".join(texts), 3), f'"{sha256(b"".join(texts)).hexdigest()[:16]}"'


@router.get("/static/{name}")
def asset(request: Request, name: str) -> Response:
    find_or_404("file", name, SOURCES)
    gzipped, etag = _gzipped_with_etag(name)
    headers = {"ETag": etag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    if request.headers.get("if-none-match") == etag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(gzipped, headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(gzip.decompress(gzipped), headers=headers, media_type=kind)
