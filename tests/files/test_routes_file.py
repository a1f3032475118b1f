"""The notifier's file, its mail and its reminders."""

import email
import email.policy
from decimal import Decimal
from itertools import pairwise

import pytest
from msgspec.structs import replace

import margind
import margind_schemas as m
from margind.service.routes_file import read_routes
from margind_core.toronto import MINUTE_US, micros
from margind_core.views.values import OpenObligation, Step
from margind_streams.notifier.channels import mail_of
from margind_streams.notifier.reminders import reminders_between
from support.folders import EXAMPLE, run
from support.sandbox import at, of

ROUTES = """\
[smtp]
host = "127.0.0.1"
from = "house@example.com"

[[routes]]
member = "*"
email = ["desk@example.com", "north@example.com"]
send = ["alerts", "calls"]

[[routes]]
member = "Nörd"
webhook = "https://user:pw@127.0.0.1:9/hooks/s3cret"
secret = "sixteen-or-more-bytes"
email = "north@example.com"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_member_is_told_only_of_its_own_and_no_label_has_a_password(tmp_path, encoding):
    (tmp_path / "routes.toml").write_text(ROUTES, encoding, newline="\r\n")
    routing = read_routes(tmp_path / "routes.toml")

    def told(member, subject):
        return sorted(one.label.partition("#")[0] for one in routing.destinations(member, subject).values())

    desk = ["mailto:desk@example.com", "mailto:north@example.com"]
    assert told("Nörd", "calls") == ["https://127.0.0.1:9", *desk]
    assert (told("SOUTH", "calls"), told("SOUTH", "fines"), told("", "alerts")) == (desk, [], desk)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("sixteen-or-more-bytes", "s3cret", "routes.toml:13: secret: must have at least 16"),
        ('secret = "sixteen-or-more-bytes"', "", "routes.toml:12: webhook: needs a secret"),
        ("https://", "ftp://", "routes.toml:12: webhook: must be a URL"),
        ('email = "north@example.com"', 'email = "a@example.com\\nBcc: b@example.com"', "routes.toml:14: email: "),
        ('email = "north', 'mail = "north', "routes.toml:14: mail: is not one of member, webhook"),
        (
            'email = "north@example.com"',
            "remind_minutes = 5",
            "routes.toml:14: remind_minutes: belongs above the first table",
        ),
        (
            "sixteen-or-more-bytes",
            "whsec_!!!notbase64notbase64notbase64",
            "routes.toml:13: secret: what follows whsec_",
        ),
        ('"127.0.0.1"', '"127.0.0.1:25"', "routes.toml:2: host: must be a name or an address alone"),
        ('"alerts"', '"alarms"', "routes.toml:8: send: Invalid enum value 'alarms'"),
        ('"127.0.0.1"', "127.0.0.1", "routes.toml:2: is not TOML"),
        (
            "[smtp]",
            "[smtp]\nsecurity = 'none'\nusername = 'a'\npassword = 's3cret'",
            "routes.toml:2: security: the password",
        ),
    ],
)
def test_a_fault_is_named_with_its_line_and_without_a_secret(tmp_path, old, new, said):
    (tmp_path / "routes.toml").write_text(ROUTES.replace(old, new), "utf-8")
    result = run("serve", "--role", "notifier", "--routes", tmp_path / "routes.toml")
    assert (result.returncode, said in result.stderr, "s3cret" in result.stderr) == (2, True, False), result.stderr


def test_a_file_that_anyone_may_write_is_refused_and_so_is_none(tmp_path):
    (tmp_path / "routes.toml").write_text(ROUTES, "utf-8")
    (tmp_path / "routes.toml").chmod(0o666)
    assert "anyone may write" in run("serve", "--routes", tmp_path / "routes.toml").stderr
    assert "needs --routes" in run("serve", "--role", "notifier").stderr


@pytest.mark.parametrize(
    "name", ["A\r\nBcc: x@example.com", "=?utf-8?q?=0D=0ABcc:_x?=", "É\u2028\x00\n.\n<b>", "N" * 128]
)
def test_a_name_stays_text_in_a_mail(name):
    (call,) = of(m.MarginCall, margind.replay(EXAMPLE))
    sent = mail_of(
        m.encode(replace(call, member=name, id="call/" + "%C3%A9" * 30)), "house@example.com", "north@example.com"
    )
    assert b"X-Margind-Event: call/" + b"%C3%A9" * 30 + b"\r\n" in sent
    mail = email.message_from_bytes(sent, policy=email.policy.default)
    assert ("Bcc" in mail, mail["Subject"].isprintable(), mail.get_content_type()) == (False, True, "text/plain")
    assert mail["Subject"].endswith(": intraday margin call of $157,073.38, due by 11:30 on 2022-06-27")
    assert all(line.isprintable() and not line.startswith("Bcc") for line in mail.get_content().splitlines())


def test_each_rung_has_one_reminder_that_says_what_comes_after_it():
    ladder = tuple(Step(at(clock), Decimal(fine)) for clock, fine in (("11:30", 0), ("11:45", 500), ("12:00", 1000)))
    owed = [OpenObligation("call/A", "A", "intraday", Decimal(7), ladder, True, False)]
    times = [micros(at(clock)) for clock in ("10:30", "11:20", "11:21", "12:30")]
    found = [list(reminders_between(owed, after, through, 10 * MINUTE_US)) for after, through in pairwise(times)]
    assert [[(f"{one.ts:%H:%M}", one.then, one.next_fine) for one in own] for own in found] == [
        [("11:20", "next_rung", 500)],
        [],
        [("11:35", "next_rung", 1000), ("11:50", "non_conforming", None)],
    ]
