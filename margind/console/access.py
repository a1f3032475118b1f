"""Who is asking, and whether they may."""

import hashlib
import ipaddress
import time
import tomllib
from collections import OrderedDict
from pathlib import Path
from typing import Annotated, Final, Literal
from urllib.parse import urlsplit

import msgspec
from fastapi import HTTPException, Request

from margind.problems import Problem, UnusableInput
from margind.tabular.text import whole_text

MAX_BODY_BYTES: Final = 64 << 10
REQUESTS_A_SECOND: Final = 50
BURST: Final = 200
HEAVY: Final = 10  # what a request that margins a copy of the house counts for
LIGHT: Final = 0.05  # and a pre-trade check
_CLIENTS_REMEMBERED: Final = 10_000


Right = Literal["pledges", "exercises", "transfers"]


class Caller(msgspec.Struct, frozen=True):
    """`may` is what a member's token can enter for that member. An operator can enter all of it, for any."""

    name: str
    role: Literal["operator", "viewer", "member"]
    member: str | None = None
    may: tuple[Right, ...] = ()

    def sees(self, member: str | None) -> bool:
        return self.role != "member" or member == self.member


class _Token(msgspec.Struct, forbid_unknown_fields=True):
    name: Annotated[str, msgspec.Meta(min_length=1, max_length=128)]
    role: Literal["operator", "viewer", "member"]
    token: Annotated[str, msgspec.Meta(pattern=r"^[!-~]{16,512}$")]
    member: str | None = None
    may: tuple[Right, ...] = ()


class _Tokens(msgspec.Struct, forbid_unknown_fields=True):
    tokens: Annotated[list[_Token], msgspec.Meta(min_length=1)]
    version: Literal[1] = 1


def _digest(token: str) -> bytes:
    """Tokens are looked up by digest, so the time that a lookup takes says nothing about them."""
    return hashlib.sha256(token.encode()).digest()


def read_tokens(path: Path) -> dict[bytes, Caller]:
    def fault(cause: str) -> UnusableInput:
        return UnusableInput(Problem(path.name, 0, "", cause))

    try:
        rows = msgspec.convert(tomllib.loads(whole_text(path)), _Tokens).tokens
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise fault(
            f"{error}; each [[tokens]] needs a name, a role, and a token of at least 16 visible characters"
        ) from None
    for row in rows:
        if (row.role == "member") != bool(row.member):
            raise fault(f"{row.name!r}: a member's token names its member, and no other token does")
        if row.may and row.role != "member":
            raise fault(f"{row.name!r}: only a member's token has `may`")
    callers = {_digest(row.token): Caller(row.name, row.role, row.member, row.may) for row in rows}
    if len(callers) < len(rows):
        raise fault("two entries have the same token")
    return callers


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _host_name(netloc: str) -> str | None:
    try:
        return urlsplit(f"//{netloc}").hostname
    except ValueError:
        return None


class Gate:
    """Without tokens everyone is an operator, which is allowed only on loopback."""

    def __init__(self, callers: dict[bytes, Caller] | None) -> None:
        self._callers = callers
        self._allowances: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def admit(self, request: Request, cost: float = 1) -> Caller:
        caller = self._identify(request)
        self._charge(caller or (request.client and request.client.host), cost if caller else HEAVY)
        if caller is None:
            raise HTTPException(401, "a bearer token is needed", {"WWW-Authenticate": "Bearer"})
        return caller

    def _identify(self, request: Request) -> Caller | None:
        headers = request.headers
        if self._callers is not None:
            scheme, _, token = headers.get("authorization", "").partition(" ")
            return self._callers.get(_digest(token.strip())) if scheme.lower() == "bearer" else None
        # A page from elsewhere can reach loopback through its visitor's browser, or by pointing its own name here.
        host, origin = headers.get("host", ""), headers.get("origin")
        if not is_loopback(_host_name(host)) or origin not in (None, f"http://{host}"):
            raise HTTPException(403, "without tokens, only the console's own page on a loopback address may call it")
        return Caller("local operator", "operator")

    def _charge(self, client: object, cost: float) -> None:
        now_s = time.monotonic()
        left, at_s = self._allowances.pop(client, (BURST, now_s))
        left = min(left + (now_s - at_s) * REQUESTS_A_SECOND, BURST)
        self._allowances[client] = (left - cost if left >= cost else left, now_s)
        if len(self._allowances) > _CLIENTS_REMEMBERED:
            self._allowances.popitem(last=False)
        if left < cost:
            raise HTTPException(
                429, f"the limit is {REQUESTS_A_SECOND / min(cost, 1):,.0f} requests a second", {"Retry-After": "1"}
            )


async def json_body(request: Request) -> bytes:
    """A form on another site cannot send this content type, and a script there would have to ask first."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "the body must be application/json")
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the body is longer than the limit of {MAX_BODY_BYTES:,} bytes")
    return body
