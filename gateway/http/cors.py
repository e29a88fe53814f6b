"""Lets the pages of the listed origins call the engine, and read its responses."""

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from .ignored import HEADER
from .origins import header


def with_cors(app: ASGIApp, origins: list[str]) -> ASGIApp:
    if not origins:
        return app
    return _Cors(app, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=[HEADER, "Retry-After"])


class _Cors(CORSMiddleware):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "OPTIONS" and header(scope, b"access-control-request-method") is None:
            # With an Origin it counts as a preflight, even if it names no method.
            scope["headers"].append((b"access-control-request-method", b"OPTIONS"))
        await super().__call__(scope, receive, send)

    def preflight_response(self, request_headers: Headers) -> Response:
        """A listed origin gets 204 and no body, and its browser decides by the headers."""
        response = super().preflight_response(request_headers)
        if not self.is_allowed_origin(request_headers["origin"]):
            return response
        headers = {name: value for name, value in response.headers.items() if not name.startswith("content-")}
        return Response(status_code=204, headers=headers)
