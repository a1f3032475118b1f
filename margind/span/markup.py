"""XML as text."""

import re
from typing import Final
from xml.sax.saxutils import escape

_NOT_XML: Final = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def leaves(**values: object) -> str:
    """A float keeps every digit, so that it reads back as itself."""
    texts = (
        (
            tag,
            repr(value + 0.0).removesuffix(".0") if isinstance(value, float) else escape(_NOT_XML.sub("?", str(value))),
        )
        for tag, value in values.items()
    )
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts)


def node(tag: str, *content: str, **values: object) -> str:
    """Its leaves come first."""
    return f"<{tag}>{leaves(**values)}{''.join(content)}</{tag}>"
