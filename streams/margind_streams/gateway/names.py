"""Names and ids within another standard's limits."""

import hashlib
import re
from typing import Final
from urllib.parse import quote

DEFAULT_SENDER: Final = "MARGIND"
_DIGEST: Final = 12


def printable(text: str, only_ascii: bool = False) -> str:
    """What cannot stand in a message is percent-encoded. So is the percent sign, so that two names stay two."""

    def is_plain(character: str) -> bool:
        return (
            character.isprintable()
            and character != "%"
            and not (only_ascii and (character == "|" or not character.isascii()))
        )

    return "".join(one if is_plain(one) else quote(one, safe="", errors="surrogatepass") for one in text)


def within(limit: int, text: str) -> str:
    """A text that is too long ends in a digest of the whole, which keeps it unique."""
    if len(text) <= limit:
        return text
    return f"{text[: limit - _DIGEST - 1]}~{_digest_of(text)}"


def file_name_of(event_id: str) -> str:
    """Readable on any system. Its digest tells apart two ids that differ only in letter case or in signs."""
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', event_id.replace(':', ''))[:100]}-{_digest_of(event_id)[:8]}"


def _digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST]
