"""Who may use the HTTP routes."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from fastapi import Request
from fastapi.responses import JSONResponse


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _offered_token(authorization: str) -> bytes:
    """A bearer token, or the password that a browser's sign-in box sends."""
    scheme, _, value = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""


def _names_this_machine(host_header: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def refusal(request: Request, token: str | None) -> JSONResponse | None:
    if request.scope["path"] == "/healthz":
        return None
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if token and not hmac.compare_digest(_offered_token(request.headers.get("authorization", "")), token.encode()):
        detail = "send TWIN_TOKEN as a bearer token, or as the password of any user"
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": 'Basic realm="cell-twin"'})
    if not token and not _names_this_machine(host):  # another site's name may have been pointed at 127.0.0.1
        return JSONResponse({"detail": "use 127.0.0.1 or localhost, or set TWIN_TOKEN"}, 403)
    if request.method != "GET" and origin is not None and origin.partition("://")[2] != host:
        return JSONResponse({"detail": "another site's page cannot decide on advice"}, 403)
    return None
