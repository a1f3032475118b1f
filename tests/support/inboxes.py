"""A webhook and an SMTP server on loopback, which can be told to fail."""

import base64
import email
import email.policy
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from standardwebhooks import Webhook

import margind_schemas as m
from margind_streams.local.process import free_port

SECRET = "whsec_" + base64.b64encode(b"a key of some length").decode()


class Inboxes:
    """Each notice fails `failures` times. The path /hangs never answers, /gone is 410, and nobody@ is no recipient."""

    def __init__(self, failures=0):
        self.posts, self.mails, self.failures = [], [], failures
        self._tries, self._closing, inboxes = Counter(), threading.Event(), self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.send_response(inboxes._take_post(self.path, self.headers, self.rfile))
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._http.handle_error = lambda *_: None  # a worker that is killed leaves its request
        self._smtp = Controller(self, hostname="127.0.0.1", port=free_port())

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, daemon=True).start()
        self._smtp.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._http.shutdown(), self._http.server_close(), self._smtp.stop()

    def _fails(self, *key):
        self._tries[key] += 1
        return self._tries[key] <= self.failures

    def _take_post(self, path, headers, stream):
        body = stream.read(int(headers["Content-Length"]))
        if path == "/hangs":
            self._closing.wait()
        if path == "/gone" or self._fails(path, headers["webhook-id"]):
            return 410 if path == "/gone" else (500, 307)[len(body) % 2]
        Webhook(SECRET).verify(body, dict(headers))
        event = m.decode_output(body)
        assert headers["Idempotency-Key"] == headers["webhook-id"] == event.id
        self.posts.append((path, event))
        return 204

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        envelope.rcpt_tos.append(address)
        return "550 no such user" if address.startswith("nobody@") else "250 OK"

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if self._fails(*envelope.rcpt_tos, mail["Message-ID"]):
            return "451 try again"
        self.mails.append((envelope.rcpt_tos, mail))
        return "250 OK"

    def posted(self, path):
        return {event.id: event for to, event in self.posts if to == path}

    def mailed(self, address):
        return {mail["X-Margind-Event"].strip() for to, mail in self.mails if to == [address]}

    def routes_file(self, path, routes):
        """`routes` are (member, the webhook's path, an address)."""
        lines = [
            "[smtp]",
            'host = "127.0.0.1"',
            f"port = {self._smtp.port}",
            'from = "house@example.com"',
            'security = "none"',
        ]
        for member, hook, address in routes:
            url = f"http://127.0.0.1:{self._http.server_port}{hook}"
            lines += [
                "[[routes]]",
                f'member = "{member}"',
                f'webhook = "{url}"',
                f'secret = "{SECRET}"',
                f'email = "{address}"',
            ]
        path.write_text("\n".join(lines))
        return path
