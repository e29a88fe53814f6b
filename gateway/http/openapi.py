"""The OpenAPI document, made from the same table that the routes are."""

import re

from ... import __version__
from . import schemas
from .ignored import HEADER
from .limits import MAX_IDEMPOTENCY_KEY_CHARS
from .replies import CODES_BY_STATUS, JSON, OTHER_STATUS
from .routes import ROUTES, Route
from .schemas import Schema, reference

_ABOUT = (
    "Decimals come in as strings or numbers, read exactly, and go out as strings. Times are microseconds since the "
    "epoch. A refusal has a `code` and a `message`. The WebSocket at `/ws` pushes market data, order reports and "
    "balances, and takes the same commands."
)
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Makes a retry safe: a repeat gets the first result, and is not applied again.",
    "schema": {"type": "string", "minLength": 1, "maxLength": MAX_IDEMPOTENCY_KEY_CHARS},
}

_IGNORED = {
    "description": "What the request gave to no effect: fields, query parameters, `body` or `Idempotency-Key`.",
    "schema": {"type": "string"},
}


def document() -> Schema:
    paths: dict[str, Schema] = {}
    for tag, routes in ROUTES.items():
        for route in routes:
            paths.setdefault(route.path, {})[route.method.lower()] = _command(tag, route)
    for tag, path, summary, content in (
        ("Orders", "/account", "Show the token's account and role", _json(reference("Account"))),
        ("Market data", "/time", "Show the engine's time", _json(reference("Time"))),
        ("Market data", "/ping", "Check that the endpoint answers", _json(reference("Time"))),
        ("Operations", "/metrics", "Give Prometheus metrics", {"text/plain": {"schema": {"type": "string"}}}),
        ("Operations", "/health", "Fail while a shard is down", _json(reference("Health"))),
    ):
        paths[path] = {"get": _operation(tag, "GET", path, summary, content)}
    for path in ("/health", "/time", "/ping"):
        paths[path]["get"]["security"] = []
    return {
        "openapi": "3.1.0",
        "info": {"title": "Shardbook", "version": __version__, "description": _ABOUT},
        "tags": [{"name": tag} for tag in ROUTES],
        "paths": paths,
        # An engine without keys needs no token.
        "security": [{"token": []}, {}],
        "components": {
            "schemas": schemas.COMPONENTS,
            "responses": _refusals(),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _json(schema: Schema) -> Schema:
    return {JSON: {"schema": schema}}


def _refusals() -> Schema:
    causes = {status: ", ".join(f"`{code}`" for code in codes) for status, codes in CODES_BY_STATUS.items()}
    causes[OTHER_STATUS] = "`tick_size`, `lot_size`, `price_limit`, `quantity_limit`, `out_of_range`, or a validator's"
    content = _json(reference("Refusal"))
    return {str(status): {"description": causes[status], "content": content} for status in sorted(causes)}


def _operation(tag: str, method: str, path: str, summary: str, content: Schema) -> Schema:
    refusals = {status: {"$ref": f"#/components/responses/{status}"} for status in _refusals()}
    return {
        "tags": [tag],
        "operationId": "_".join(re.findall(r"\w+", method.lower() + path)),
        "summary": summary,
        "responses": {"200": {"description": "Done.", "headers": {HEADER: _IGNORED}, "content": content}, **refusals},
    }


def _command(tag: str, route: Route) -> Schema:
    operation = _operation(tag, route.method, route.path, route.summary, _json(reference(route.gives)))
    request = schemas.request(route.takes or str(route.op), route.parameter, route.op)
    parameters = operation["parameters"] = []
    if name := route.parameter:
        parameters.append({"name": name, "in": "path", "required": True, "schema": schemas.field(name)})
    if route.method in ("POST", "PATCH"):
        operation["requestBody"] = {"required": True, "content": _json(request)}
    else:
        parameters += [
            {"name": name, "in": "query", "required": name in request["required"], "schema": each}
            for name, each in request["properties"].items()
        ]
    if route.method != "GET":
        parameters.append(_IDEMPOTENCY_KEY)
    return operation
