"""The file that tells the notifier who is told what. Nothing in margind writes it."""

import base64
import binascii
import re
import ssl
import stat
import tomllib
from pathlib import Path
from typing import Annotated, Final, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, Struct

from margind.problems import Problem, UnusableInput
from margind.tabular.text import whole_text
from margind_streams.notifier.routing import USUAL_SUBJECTS, Destination, MailServer, Route, Routing, Subject

_ADDRESS: Final = re.compile(
    r"[\w!#$%&'*+/=^`{|}~-]+(\.[\w!#$%&'*+/=^`{|}~-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII
)
_PORTS: Final = {"starttls": 587, "tls": 465, "none": 25}
_SHORTEST_KEY: Final = 16
_Text = Annotated[str, Meta(min_length=1, max_length=2000)]


class _Smtp(Struct, forbid_unknown_fields=True):
    host: _Text
    sender: _Text = msgspec.field(name="from")
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: _Text | None = None
    password: _Text | None = None
    ca: _Text | None = None


class _Route(Struct, forbid_unknown_fields=True):
    member: _Text
    webhook: _Text | None = None
    secret: _Text | None = None
    email: _Text | list[_Text] = []
    send: Annotated[tuple[Subject, ...], Meta(min_length=1)] = USUAL_SUBJECTS


class _File(Struct, forbid_unknown_fields=True):
    routes: Annotated[list[_Route], Meta(min_length=1)]
    version: Literal[1] = 1
    smtp: _Smtp | None = None
    remind_minutes: Annotated[float, Meta(gt=0, le=1440)] = 10.0
    give_up_minutes: Annotated[float, Meta(ge=0, le=100_000)] = 24 * 60.0


class _Fault(Exception):
    """The field, as in `routes[0].webhook`, and the cause."""


def read_routes(path: Path) -> Routing:
    if path.stat().st_mode & stat.S_IWOTH:
        raise UnusableInput(Problem(path.name, 0, "", "anyone may write to it, and so redirect notices; run chmod o-w"))
    text = whole_text(path)
    try:
        given = msgspec.convert(tomllib.loads(text), _File)
        routes = tuple(_route(f"routes[{n}]", route, given.smtp is not None) for n, route in enumerate(given.routes))
        server = _mail_server(given.smtp, path.parent) if given.smtp else None
        return Routing(routes, server, given.remind_minutes, given.give_up_minutes)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        raise UnusableInput(Problem(path.name, int(line[1]) if line else 0, "", f"is not TOML: {error}")) from None
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        unknown = re.search(r"unknown field `(.*)`", cause)
        field = ".".join(filter(None, (place.rstrip("`"), unknown and unknown[1])))
        if unknown:
            cause = "belongs above the first table" if unknown[1] in _File.__struct_fields__ else _no_such_key(place)
    except _Fault as fault:
        field, cause = fault.args
    raise UnusableInput(Problem(path.name, _line_of(text, field), re.sub(r"\[\d+]|^\w+(\[\d+])?\.", "", field), cause))


def _no_such_key(place: str) -> str:
    kind = _Route if place.startswith("routes") else _Smtp if place else _File
    return f"is not one of {', '.join(kind.__struct_encode_fields__)}"


def _line_of(text: str, field: str) -> int:
    """Of the key, or else of its table's heading."""
    table, number, key = re.match(r"(?:(routes|smtp)(?:\[(\d+)])?\.?)?([^.[]*)", field).groups()  # type: ignore[union-attr]
    lines = list(enumerate(text.splitlines(), 1))
    headings = [at for at, line in lines if re.match(rf"\s*\[+\s*{table}\s*]", line)] if table else [0]
    start = next(iter(headings[int(number or 0) :]), 0)
    keys = (at for at, line in lines[start:] if key and re.match(rf"\s*{re.escape(key)}\s*=", line))
    return next(keys, start)


def _route(place: str, route: _Route, has_a_mail_server: bool) -> Route:
    addresses = [route.email] if isinstance(route.email, str) else route.email
    if addresses and not has_a_mail_server:
        raise _Fault(f"{place}.email", "needs an [smtp] table, with host and from")
    destinations = [Destination("email", _address(f"{place}.email", address)) for address in addresses]
    if route.webhook is not None:
        destinations.append(Destination("webhook", _url(f"{place}.webhook", route.webhook), _key(place, route.secret)))
    if not destinations:
        raise _Fault(place, "a route needs a webhook or an email")
    return Route(route.member, route.send, tuple(destinations))


def _address(field: str, address: str) -> str:
    if not _ADDRESS.fullmatch(address.strip()):
        raise _Fault(field, f"{address!r} is not one address like desk@example.com; give several as a list")
    return address.strip()


def _url(field: str, address: str) -> str:
    try:
        url = urlsplit(address)
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and not re.search(r"\s", address):
            return address
    except ValueError:
        pass
    raise _Fault(field, "must be a URL that starts with https:// or http://")


def _key(place: str, secret: str | None) -> bytes:
    if secret is None:
        raise _Fault(f"{place}.webhook", "needs a secret to sign with")
    try:
        key = (
            base64.b64decode(secret[6:] + "=" * (-len(secret[6:]) % 4), validate=True)
            if secret.startswith("whsec_")
            else secret.encode()
        )
    except (binascii.Error, ValueError):
        raise _Fault(f"{place}.secret", "what follows whsec_ must be base64") from None
    if len(key) < _SHORTEST_KEY:
        raise _Fault(f"{place}.secret", f"must have at least {_SHORTEST_KEY} bytes")
    return key


def _mail_server(smtp: _Smtp, folder: Path) -> MailServer:
    if not re.fullmatch(r"[\w.-]+|[\da-fA-F]*:[\da-fA-F:]*:[\da-fA-F.]*", smtp.host):
        raise _Fault("smtp.host", "must be a name or an address alone; the port has a key of its own")
    if (smtp.username is None) != (smtp.password is None):
        raise _Fault("smtp", "username and password go together")
    if smtp.username is not None and smtp.security == "none":
        raise _Fault("smtp.security", "the password would travel in the clear; use starttls or tls")
    try:
        ssl.create_default_context(cafile=(ca := smtp.ca and str(folder / smtp.ca)))
    except OSError as error:
        raise _Fault("smtp.ca", f"cannot be used: {error}") from None
    port, sender = smtp.port or _PORTS[smtp.security], _address("smtp.from", smtp.sender)
    return MailServer(smtp.host, port, sender, smtp.security, smtp.username, smtp.password, ca)
