"""The page's files, and the policy that keeps a browser from running or fetching anything else."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, Request, Response

from eventcast_service.problems import Problem

router = APIRouter()

_POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " + "; ".join(
    f"{kind}-src 'self'" for kind in ("script", "style", "font", "connect", "img")
)
# With Trusted Types and no policy, a browser refuses to parse any string as markup.
PAGE_POLICY = f"{_POLICY}; require-trusted-types-for 'script'; trusted-types 'none'"
# Swagger UI renders Markdown, and its style sheet holds its icons.
DOCS_POLICY = f"{_POLICY} data:"
# Not from `mimetypes`: some Windows machines call JavaScript plain text, and browsers then refuse it.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}
_STATIC = Path(__file__).parent / "static"
_SWAGGER = Path(str(files("fastapi_swagger.resources")))
# A name from a request is looked up here and never reaches the file system.
_FILES = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*") if path.suffix in _TYPES}
_FILES |= {f"vendor/{name}": _SWAGGER / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")}
_METHODS = ["GET", "HEAD"]


@router.api_route("/", methods=_METHODS)
def page(request: Request) -> Response:
    return _send(request, _STATIC.parent / "index.html")


@router.api_route("/docs", methods=_METHODS)
def docs(request: Request) -> Response:
    return _send(request, _STATIC.parent / "docs.html", DOCS_POLICY)


@router.api_route("/favicon.ico", methods=_METHODS)
def icon(request: Request) -> Response:
    return _send(request, _FILES["icon.svg"])


@router.api_route("/static/{name:path}", methods=_METHODS)
def asset(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise Problem(404, "there is no such file")
    return _send(request, _FILES[name])


def _send(request: Request, path: Path, policy: str = PAGE_POLICY) -> Response:
    content, tag = _read(path)
    headers = {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        # Kept but always checked, so that an upgrade never leaves a browser with a mix of old and new modules.
        "Cache-Control": "no-cache",
        "ETag": tag,
    }
    if tag in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[path.suffix])


@cache
def _read(path: Path) -> tuple[bytes, str]:
    content = path.read_bytes()
    return content, f'"{hashlib.sha256(content).hexdigest()[:16]}"'
