"""The routes for signing in and out. A browser gives the token once, and gets a session cookie for it."""

import hmac
import re
import time
from urllib.parse import parse_qs, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from adapters.presentation.rendering import render
from adapters.web.access_control import SIGN_IN, SIGNED_IN_S, cookie_name, session_cookie

router = APIRouter(include_in_schema=False)


@router.get(SIGN_IN)
def form(request: Request, wrong: bool = False) -> Response:
    return HTMLResponse(render("sign_in.html", wrong=wrong)) if request.app.state.token else RedirectResponse("/", 303)


@router.post(SIGN_IN)
async def sign_in(request: Request, next: str = "/") -> Response:
    token = request.app.state.token or ""
    offered = parse_qs((await request.body()).decode(errors="replace")).get("token", [""])[0]
    if not hmac.compare_digest(offered.strip().encode(), token.strip().encode()):
        return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': next, 'wrong': 1})}", 303)
    response = RedirectResponse(next if re.fullmatch(r"/(\w[!-~]*|\?[!-~]*)?", next) else "/", 303)  # on this site only
    cookie = session_cookie(token, int(time.time()) + SIGNED_IN_S)
    secure = request.headers.get("origin", "").startswith("https:")
    response.set_cookie(cookie_name(request), cookie, SIGNED_IN_S, httponly=True, secure=secure, samesite="lax")
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    response = RedirectResponse(SIGN_IN, 303)
    response.delete_cookie(cookie_name(request))
    return response
