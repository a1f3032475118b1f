"""The values of a SPAN file's elements."""

import math
from datetime import date
from xml.etree.ElementTree import Element

from margind.span.parts import BadElement
from margind_core.reference.periods import Period, period_of_code


def text_in(parent: Element, tag: str) -> str:
    return (parent.findtext(tag) or "").strip()


def needed_in(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    if found is None or not (found.text or "").strip():
        raise BadElement(parent, f"has no <{tag}>")
    return found


def number_of(element: Element) -> float:
    text = (element.text or "").strip()
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise BadElement(element, f"{text[:40]!r} is not a number")


def number_in(parent: Element, tag: str, default: float | None = None) -> float:
    return default if default is not None and not text_in(parent, tag) else number_of(needed_in(parent, tag))


def amount_in(parent: Element, tag: str, default: float | None = None) -> float:
    if (number := number_in(parent, tag, default)) < 0:
        raise BadElement(needed_in(parent, tag), f"must not be negative, and is {number:g}")
    return number


def is_true(text: str) -> bool:
    return text.lower() in ("1", "true", "y")


def id_in(parent: Element, tag: str) -> str:
    """A whole number, which may be padded with zeros in one place and not in another."""
    return text_in(parent, tag).lstrip("0") or "0"


def period_in(parent: Element, tag: str, ends_a_range: bool = False) -> Period:
    element = needed_in(parent, tag)
    try:
        return period_of_code((element.text or "").strip(), ends_a_range)
    except ValueError as error:
        raise BadElement(element, str(error)) from None


def day_of(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None
