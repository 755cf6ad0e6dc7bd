"""This module parses XML into elements that know their line numbers. It follows no reference to another file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from clrt_cert.errors import InputError, suggestion

from .text_files import Text

MAX_DEPTH = 400  # of elements


@dataclass
class Element:
    """This is an XML element. `pieces` are the parts of its text, between its comments and children."""

    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    namespace: str = ""
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    has_comment: bool = False
    has_text_after_comment: bool = False

    @property
    def content(self) -> Text:
        """This is the element's own text, with its place."""
        return Text("".join(self.pieces), self.file, self.line)

    def all(self, tag: str) -> list[Element]:
        """List the children with that tag."""
        return [child for child in self.children if child.tag == tag]

    def attribute(self, key: str) -> str:
        """Return the value of an attribute, which must be there."""
        if key not in self.attributes:
            self.fail(f"<{self.tag}> has no attribute {key!r}; add it")
        return self.attributes[key].strip()

    def only(self, *tags: str) -> None:
        """Refuse children with any other tag, so that a misspelt one cannot make a part of the model vanish."""
        for child in self.children:
            if child.tag not in (*tags, "note"):
                child.fail(
                    f"<{child.tag:.40}> has no place in <{self.tag}>{suggestion(child.tag, tags) or '; remove it'}"
                )

    def fail(self, cause: str) -> NoReturn:
        """Raise an error at this element."""
        raise InputError(f"{self.content.place}: {cause}")


class _Tree:
    """This target for the XML parser keeps line numbers."""

    def __init__(self, source: Text) -> None:
        self.source = source
        self.open = [Element("", {}, source.file, 1)]
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition("}")
        element = Element(name, attributes, self.source.file, self.expat.CurrentLineNumber, namespace.lstrip("{"))
        if name == "sep":  # it divides the parts of a number in MathML
            self.data(" ")
        if len(self.open) > MAX_DEPTH:
            element.fail(f"the elements are nested over {MAX_DEPTH} deep; flatten this part")
        self.open[-1].children.append(element)
        self.open.append(element)

    def end(self, _: str) -> None:
        self.open.pop()

    def data(self, text: str) -> None:
        element = self.open[-1]
        element.pieces.append(text)
        if element.has_comment and text.strip():
            element.has_text_after_comment = True

    def comment(self, text: str) -> None:
        self.open[-1].has_comment = True
        self.data("\n" * text.count("\n"))

    def root(self) -> Element:
        try:
            self.parser.feed(self.source.text)
            self.parser.close()
        except ParseError as error:
            cause = f"this is not well-formed XML ({ErrorString(error.code)})"
            fix = "close every tag, and in formulas write &lt; for < and &amp; for &"
            raise InputError(f"{self.source.file}line {error.position[0]}: {cause}; {fix}") from None
        except (DefusedXmlException, UnicodeError):
            place = f"{self.source.file}line {self.expat.CurrentLineNumber}"
            raise InputError(f"{place}: XML entity declarations are not read; write out their text") from None
        return self.open[0].children[0]


def parse_xml(source: Text) -> Element:
    """Return the root of a document, which must be well formed and may declare no entity."""
    return _Tree(source).root()
