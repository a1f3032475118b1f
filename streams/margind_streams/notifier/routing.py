"""Who is told what, and where."""

import hashlib
from dataclasses import dataclass, field
from typing import Final, Literal
from urllib.parse import urlsplit

Subject = Literal["warnings", "calls", "reminders", "fines", "alerts", "settlements"]
Channel = Literal["webhook", "email"]

EVERYONE: Final = "*"
USUAL_SUBJECTS: Final[tuple[Subject, ...]] = ("warnings", "calls", "reminders", "fines", "alerts")


@dataclass(frozen=True, slots=True)
class Destination:
    channel: Channel
    address: str = field(repr=False)
    signing_key: bytes = field(default=b"", repr=False)

    @property
    def digest(self) -> str:
        """It stands for the address wherever that is stored, since a URL can hold a password."""
        return hashlib.sha256(self.address.encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        """For logs and dead letters."""
        if self.channel == "email":
            return f"mailto:{self.address}"
        url = urlsplit(self.address)
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}#{self.digest[:6]}"


@dataclass(frozen=True, slots=True)
class Route:
    """Only a route for `EVERYONE` is told of what concerns no one member."""

    member: str
    subjects: tuple[Subject, ...]
    destinations: tuple[Destination, ...]


@dataclass(frozen=True, slots=True)
class MailServer:
    host: str
    port: int
    sender: str
    security: Literal["starttls", "tls", "none"]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: str | None = None


@dataclass(frozen=True, slots=True)
class Routing:
    routes: tuple[Route, ...]
    mail_server: MailServer | None = None
    remind_minutes: float = 10.0
    give_up_minutes: float = 24 * 60.0

    def destinations(self, member: str, subject: Subject) -> dict[str, Destination]:
        """By digest, so an address that two routes name is told once. A member's own route decides its key."""
        routes = (route for name in (EVERYONE, member) for route in self.routes if route.member == name)
        return {one.digest: one for route in routes if subject in route.subjects for one in route.destinations}

    def has_its_own_route(self, member: str) -> bool:
        return any(route.member == member and "calls" in route.subjects for route in self.routes)
