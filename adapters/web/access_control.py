"""Decides who may use the HTTP routes, and how much they may send."""

import base64
import hmac
import ipaddress
import time
from urllib.parse import urlencode, urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BODY_BYTES = 64 * 2**10
SIGN_IN, SIGNED_IN_S = "/sign-in", 30 * 86_400
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _offered_token(authorization: str) -> bytes:
    """Return the bearer token in an Authorization header, or the password of basic authentication."""
    scheme, _, value = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""


def _is_loopback_header(host_header: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def cookie_name(request: Request) -> str:
    """Return the session cookie's name. It holds the port, since cookies ignore ports and twins may share a host."""
    return "twin" + "".join(filter(str.isdigit, request.headers.get("host", "").rpartition(":")[2]))


def session_cookie(token: str, until_s: int) -> str:
    """Return the signed value that a browser holds in place of the token. Changing the token makes it invalid."""
    return f"{until_s}.{hmac.new(token.encode(), f'signed in until {until_s}'.encode(), 'sha256').hexdigest()}"


def _signed_in(request: Request, token: str) -> bool:
    if hmac.compare_digest(_offered_token(request.headers.get("authorization", "")), token.encode()):
        return True
    cookie = request.cookies.get(cookie_name(request), "")
    until = cookie.partition(".")[0]
    if not (until.isdecimal() and len(until) < 12 and int(until) > time.time()):
        return False
    return hmac.compare_digest(cookie.encode(), session_cookie(token, int(until)).encode())


def refusal(request: Request, token: str | None) -> Response | None:
    """Return the response that refuses a request, or None if the request is allowed."""
    path, headers, reads = request.scope["path"], request.headers, request.method in ("GET", "HEAD")
    if path == "/healthz":
        return None
    host, origin = headers.get("host", ""), headers.get("origin")
    if token and path != SIGN_IN and not _signed_in(request, token):
        if reads and headers.get("accept", "").startswith("text/html"):
            wanted = f"{request.scope['raw_path'].decode('latin-1')}?{request.url.query}".removesuffix("?")
            return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': wanted})}", 303)
        return JSONResponse({"detail": "send TWIN_TOKEN as a bearer token"}, 401, {"WWW-Authenticate": "Bearer"})
    if not token and not _is_loopback_header(host):  # another site's name may have been pointed at 127.0.0.1
        return JSONResponse({"detail": "use 127.0.0.1 or localhost, or set TWIN_TOKEN"}, 403)
    if reads:
        return None
    if (origin is not None and origin.partition("://")[2] != host) or headers.get("sec-fetch-site") == "cross-site":
        return JSONResponse({"detail": "another site's page cannot change anything here"}, 403)
    if "transfer-encoding" in headers:
        return JSONResponse({"detail": "send the request with a Content-Length"}, 411)
    if int(headers.get("content-length", 0)) > MOST_BODY_BYTES:
        return JSONResponse({"detail": f"the request is over the limit of {MOST_BODY_BYTES // 2**10} KB"}, 413)
    return None


class AccessControl:
    """ASGI middleware that refuses requests which are not allowed, and adds security headers to every response."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refused = refusal(Request(scope), self._token) if scope["type"] == "http" else None
        await (refused or self._app)(scope, receive, send_with_headers)
