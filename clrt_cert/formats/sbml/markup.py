"""libSBML reads some faulty MathML as something else, and crashes on some. This refuses that on the plain XML tree."""

from __future__ import annotations

import re
from collections.abc import Iterator

from clrt_cert.expressions.decimals import NUMBER
from clrt_cert.formats.xml_tree import Element

PACKAGE = re.compile(r"/level3/version\d+/(\w+)/version\d+")
REMARKS = ("notes", "annotation", "annotation-xml", "message")
WHOLE = r"[+-]?[0-9]+"
REAL = rf"[+-]?({NUMBER}|INF|inf)|NaN"
NUMBERS = {"real": [REAL], "integer": [WHOLE], "rational": [WHOLE, WHOLE], "e-notation": [REAL, WHOLE]}


def elements_of(root: Element) -> Iterator[Element]:
    """List all elements that are no part of a note or an annotation."""
    waiting = [root]
    while waiting:
        yield (element := waiting.pop())
        waiting += reversed([child for child in element.children if child.tag not in REMARKS])


def packages_in(root: Element) -> dict[str, Element]:
    """Return each package of SBML that an element or an attribute is from, with the first such element."""
    packages: dict[str, Element] = {}
    for element in elements_of(root):
        for found in filter(None, map(PACKAGE.search, [element.namespace, *element.attributes])):
            packages.setdefault(found[1], element)
    return packages


def require_plain_math(root: Element) -> None:
    """Confirm that each number is one, and that the operands which libSBML takes by their position are there."""
    for element in elements_of(root):
        if element.tag == "cn":
            _require_number(element)
        if element.tag != "apply" or not element.children:
            continue
        operator, *operands = element.children
        if any(operand.tag in ("degree", "logbase") for operand in operands[1:]):
            element.fail(f"the degree or the base of <{operator.tag}> must come before its argument; move it")
        if operator.attributes.get("definitionURL", "").endswith("rateOf") and len(operands) != 1:
            element.fail("rateOf takes one argument")
        if operator.tag in ("min", "max") and not operands:
            element.fail(f"<{operator.tag}> needs an argument")


def _require_number(element: Element) -> None:
    parts = element.content.text.split()
    patterns = NUMBERS.get(element.attributes.get("type", "real").strip(), [])
    fits = len(parts) == len(patterns) and all(map(re.fullmatch, patterns, parts))
    if not fits or element.attributes.get("base", "10").strip() != "10":
        element.fail(f"{' '.join(parts)!r:.40} is no decimal number of this type; write one such as <cn> 1.5 </cn>")
