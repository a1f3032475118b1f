"""An XML document of any size, a part at a time.

The tree is built in C, with no call into Python for each element. What has been read is cut off it as it grows.
"""

from collections.abc import Callable, Iterator
from typing import Final, NoReturn
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers import expat

from margind.problems import Problem, UnusableInput

MAX_PART_BYTES: Final = 32 << 20
MAX_DEPTH: Final = 100
_FED_AT_ONCE: Final = 1 << 16


class BadElement(ValueError):
    """Whoever has the part that holds the element can say on which line it is."""

    def __init__(self, element: Element, cause: str) -> None:
        super().__init__(cause)
        self.element = element


class Document:
    """`read_text` gives the document's text from its start. It is called again only to find the line of a fault."""

    def __init__(self, name: str, text: Iterator[str], read_text: Callable[[], Iterator[str]]) -> None:
        self.name, self._text, self._read_text = name, text, read_text
        builder = TreeBuilder()
        self._top = builder.start("", {})
        self._parser = XMLParser(target=builder)
        self._prolog = expat.ParserCreate()
        self._prolog.StartDoctypeDeclHandler = self._refuse_doctype
        self._block, self._at = "", 0
        self.has_ended, self.held_bytes = False, 0

    def parts(self) -> Iterator["Part"]:
        """There is one, the root."""
        return Part(self, self._top, None, 0).parts()

    def read_on(self) -> None:
        if self.held_bytes > MAX_PART_BYTES:
            self.refuse(
                f"has a series or another single part of more than {MAX_PART_BYTES >> 20} MiB, which is the limit"
            )
        while self._at >= len(self._block) and (block := next(self._text, None)) is not None:
            self._block, self._at = block, 0
        # A long comment is scanned anew at each feed, so feeds grow while nothing is cut off.
        piece = self._block[self._at : self._at + max(_FED_AT_ONCE, self.held_bytes // 4)]
        self._at, self.held_bytes = self._at + len(piece), self.held_bytes + len(piece)
        try:
            if not len(self._top):
                self._prolog.Parse(piece, False)
            if piece:
                self._parser.feed(piece)
            else:
                self._parser.close()
                self.has_ended = True
        except expat.ExpatError as error:
            self.refuse(f"is not well-formed XML: {expat.ErrorString(error.code)}", error.lineno)
        except ParseError as error:
            cause = f"is not well-formed XML: {expat.ErrorString(error.code)}"
            self.refuse(cause if piece else "ends before its XML does; the file is cut short", error.position[0])

    def refuse(self, cause: str, line: int = 0, field: str = "") -> NoReturn:
        raise UnusableInput(Problem(self.name, line, field, cause)) from None

    def _refuse_doctype(self, *_declaration: object) -> None:
        self.refuse("has a DOCTYPE, which can define entities; those are refused", self._prolog.CurrentLineNumber)

    def line_of(self, place: list[int]) -> int:
        """`place` has, from the root down, the number of each element among its siblings."""
        parser, counts, lines = expat.ParserCreate(), [-1], []

        def start(_tag: str, _attributes: object) -> None:
            counts[-1] += 1
            if counts == place:
                lines.append(parser.CurrentLineNumber)
            counts.append(-1)

        parser.StartElementHandler, parser.EndElementHandler = start, lambda _tag: counts.pop()
        try:
            for block in self._read_text():
                parser.Parse(block, False)
                if lines:
                    break
        except (expat.ExpatError, UnusableInput):
            pass  # a later fault
        return lines[0] if lines else 0


class Part:
    """An element whose end may not have been read yet. Take it `whole`, go through its `parts`, or pass it over."""

    __slots__ = ("_document", "_element", "_number", "_parent", "tag")

    def __init__(self, document: Document, element: Element, parent: "Part | None", number: int) -> None:
        self._document, self._element, self._parent, self._number = document, element, parent, number
        self.tag = element.tag

    def _has_ended(self) -> bool:
        parent = self._parent
        return self._document.has_ended if parent is None else len(parent._element) > 1 or parent._has_ended()

    def whole(self) -> Element:
        while not self._has_ended():
            self._document.read_on()
        return self._element

    def text(self) -> str:
        return (self.whole().text or "").strip()

    def parts(self) -> Iterator["Part"]:
        element, number = self._element, 0
        while True:
            while not len(element) and not self._has_ended():
                self._document.read_on()
            if not len(element):
                return
            yield (part := Part(self._document, element[0], self, number))
            part._pass_over()
            del element[0]
            self._document.held_bytes, number = 0, number + 1

    def _pass_over(self) -> None:
        while not self._has_ended():
            element = self._element
            for _ in range(MAX_DEPTH):
                if len(element) > 1:
                    del element[:-1]
                    self._document.held_bytes = 0
                if not len(element):
                    break
                element = element[0]
            else:
                self._document.refuse(f"nests more than {MAX_DEPTH} elements deep, which is the limit")
            self._document.read_on()

    def refuse(self, cause: str, within: Element | None = None) -> NoReturn:
        """For a fault in this part, or in an element of it if it was taken whole."""
        place: list[int] = []
        parents = {child: (parent, number) for parent in self._element.iter() for number, child in enumerate(parent)}
        element = within
        while element in parents:
            element, number = parents[element]
            place.append(number)
        part = self
        while part._parent is not None:
            place.append(part._number)
            part = part._parent
        self._document.refuse(cause, self._document.line_of(place[::-1]), self.tag if within is None else within.tag)
