"""One try at delivering a notice."""

import asyncio
import base64
import hashlib
import hmac
import time
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from typing import Final

import aiohttp
import aiosmtplib

from margind_schemas import decode_output
from margind_streams.notifier.routing import Destination, MailServer
from margind_streams.notifier.wording import one_line, subject_of, text_of

PATIENCE_S: Final = 10.0
_GONE: Final = 410
_UNFOLDED: Final = SMTP.clone(max_line_length=998)  # or a long id would be encoded, and not compare equal


class Undelivered(Exception):
    """It says why, without the address. If it `is_final`, trying again is of no use."""

    def __init__(self, cause: str, is_final: bool = False) -> None:
        super().__init__(one_line(cause)[:300])
        self.is_final = is_final


def signed_headers(event_id: str, body: bytes, key: bytes) -> dict[str, str]:
    """As Standard Webhooks has them, so that its libraries can verify a notice."""
    stamp = str(int(time.time()))
    signature = hmac.digest(key, f"{event_id}.{stamp}.".encode() + body, "sha256")
    return {
        "Content-Type": "application/json",
        "User-Agent": "margind",
        "Idempotency-Key": event_id,
        "webhook-id": event_id,
        "webhook-timestamp": stamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def mail_of(body: bytes, sender: str, recipient: str) -> bytes:
    """Its Message-ID follows from the event's id, so a mail that is sent twice can be known for the same."""
    event, mail = decode_output(body), EmailMessage()
    mail["From"], mail["To"], mail["Date"] = sender, recipient, formatdate(usegmt=True)
    # A reader would decode whatever looks like an encoded word, line breaks and all.
    mail["Subject"] = subject_of(event).replace("=?", "= ?")
    mail["Message-ID"] = f"<{hashlib.sha256(event.id.encode()).hexdigest()[:32]}@{sender.rpartition('@')[2]}>"
    mail["X-Margind-Event"] = event.id
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(text_of(event), cte="quoted-printable")
    return mail.as_bytes(policy=_UNFOLDED)


class Channels:
    def __init__(self, session: aiohttp.ClientSession, mail_server: MailServer | None) -> None:
        self._session, self._mail_server = session, mail_server

    @staticmethod
    def new_session() -> aiohttp.ClientSession:
        """With no limit on connections, which endpoints that hang would use up."""
        return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), cookie_jar=aiohttp.DummyCookieJar())

    async def deliver(self, destination: Destination, event_id: str, body: bytes) -> None:
        try:
            if destination.channel == "webhook":
                async with asyncio.timeout(PATIENCE_S):
                    await self._post(destination, event_id, body)
            else:
                async with asyncio.timeout(3 * PATIENCE_S):
                    await self._mail(destination, body)
        except TimeoutError:
            raise Undelivered("no answer in time") from None
        except aiosmtplib.SMTPRecipientsRefused as error:
            refusal = error.recipients[0]
            raise Undelivered(
                f"the recipient was refused: {refusal.code} {refusal.message}", refusal.code >= 500
            ) from None
        except (aiohttp.ClientConnectorError, aiosmtplib.SMTPException) as error:
            raise Undelivered(f"{type(error).__name__}: {error}") from None
        except (aiohttp.ClientError, OSError) as error:
            raise Undelivered(type(error).__name__) from None

    async def _post(self, destination: Destination, event_id: str, body: bytes) -> None:
        """A redirect is a failure: only the operator's file says where a member's figures go."""
        headers = signed_headers(event_id, body, destination.signing_key)
        async with self._session.post(destination.address, data=body, headers=headers, allow_redirects=False) as answer:
            if not 200 <= answer.status < 300:
                raise Undelivered(f"HTTP {answer.status}", answer.status == _GONE)

    async def _mail(self, destination: Destination, body: bytes) -> None:
        server = self._mail_server
        assert server is not None
        await aiosmtplib.send(
            mail_of(body, server.sender, destination.address),
            sender=server.sender,
            recipients=[destination.address],
            hostname=server.host,
            port=server.port,
            username=server.username,
            password=server.password,
            use_tls=server.security == "tls",
            start_tls=server.security == "starttls",
            cert_bundle=server.ca,
            timeout=PATIENCE_S,
        )
