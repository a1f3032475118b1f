"""What the API's routes share: how they are declared, read and answered."""

from collections.abc import Callable
from typing import Annotated, Any, Final

import msgspec
from fastapi import FastAPI, HTTPException, Query, Request, Response

from margind.console.access import json_body
from margind_streams.queries.protocol import Answer

HEADERS: Final = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Offset = Annotated[int, Query(ge=0)]
Limit = Annotated[int, Query(ge=1, le=500)]


def as_json(document: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(document), status, HEADERS, "application/json")


def as_given(answer: Answer) -> Response:
    return Response(
        answer.body, answer.status, HEADERS | ({"Retry-After": "5"} if answer.status == 503 else {}), answer.media_type
    )


async def body_of(request: Request, kind: Any) -> Any:
    try:
        return msgspec.json.decode(await json_body(request), type=kind, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise HTTPException(422, str(error)) from None


class Routes:
    """Declares routes, and keeps the types that they take and give for the OpenAPI document."""

    def __init__(self, app: FastAPI) -> None:
        self._app = app
        self._schemas: list[tuple[Any, dict[str, Any]]] = []

    def _content(self, kind: Any) -> dict[str, Any]:
        self._schemas.append((kind, {}))
        return {"content": {"application/json": {"schema": self._schemas[-1][1]}}}

    def __call__(
        self, path: str, gives: Any, takes: Any = None, status: int = 200
    ) -> Callable[[Callable[..., Any]], Any]:
        extra: dict[str, Any] = {"responses": {str(status): self._content(gives)}, "security": [{"bearer": []}]}
        extra |= {"requestBody": {"required": True, **self._content(takes)}} if takes else {}
        return self._app.api_route(
            f"/api/v1{path}", methods=["POST" if takes else "GET"], status_code=status, openapi_extra=extra
        )

    def finish(self) -> None:
        schemas, parts = msgspec.json.schema_components(
            [kind for kind, _ in self._schemas], ref_template="#/components/schemas/{name}"
        )
        for (_, place), schema in zip(self._schemas, schemas, strict=True):
            place |= schema
        document = self._app.openapi()
        self._app.openapi = lambda: document  # type: ignore[method-assign]  # or a route added later would rebuild it
        components = document.setdefault("components", {})
        components.setdefault("schemas", {}).update(parts)
        components["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
