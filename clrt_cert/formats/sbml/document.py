"""This opens an SBML file with libSBML, flattens its submodels, and refuses the features that are not read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NoReturn

import libsbml

from clrt_cert.errors import InputError
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.text_files import Text
from clrt_cert.formats.xml_tree import Element, parse_xml

from .markup import packages_in, require_plain_math
from .submodels import Submodels

DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
ONLY_FOR_DISPLAY = ("layout", "render", "groups")  # packages that cannot change what a model does
# libSBML's numbers for faults that do not bear on the solutions: of annotations, of ontology terms and notes, and a
# species in a formula that its reaction does not list as a modifier
HARMLESS = (range(10400, 10500), range(10700, 10900), (21121, 21131))
CHECKED = ("IDENTIFIER_CONSISTENCY", "GENERAL_CONSISTENCY", "MATHML_CONSISTENCY")
UNCHECKED = ("UNITS_CONSISTENCY", "SBO_CONSISTENCY", "MODELING_PRACTICE", "OVERDETERMINED_MODEL")


def fail(element: Any, cause: str) -> NoReturn:
    """Raise an error at an element of libSBML's."""
    raise InputError(f"{place_of(element)}: {cause}")


def place_of(element: Any) -> str:
    """Name an element by its line, its tag and the name that it has or sets."""
    name = element.getId()
    return f"line {element.getLine()}, <{element.getElementName()}>" + (f" {name:.60}" if name else "")


def open_document(text: str, path: Path, notes: Notes) -> Any:
    """Return libSBML's document, which is valid, has a model without submodels, and has no feature that is refused."""
    root = parse_xml(Text(text))
    if root.tag != "sbml":
        root.fail("this is not an SBML model; expected <sbml>")
    submodels = Submodels(path)
    submodels.require_few(root)
    for own in submodels.roots.values():
        require_plain_math(own)
        _require_known_packages(own, notes)
    document = _parsed(text)
    document.setLocationURI(f"file:{path.resolve()}")
    if document.getLevel() == 1:
        root.fail("this is SBML Level 1; convert it to Level 2 or 3")
    _require_no_errors(document)
    if document.getModel() is None:
        root.fail("this file has no <model>")
    _validate(document)
    if element := packages_in(root).get("comp"):
        if not document.isPackageEnabled("comp"):
            element.fail("the package 'comp' is used here; declare it on <sbml>")
        _flatten(document)
    _refuse_features(document.getModel())
    return document


def _validate(document: Any) -> None:
    """libSBML ends its checks at the first kind that has a fault. A harmless one must not hide the others."""
    for element in [document, *document.getListOfAllElements()]:
        element.unsetNotes()
        element.unsetAnnotation()
        if isinstance(element, libsbml.Constraint):
            element.unsetMessage()
    for kind in CHECKED:
        for category in (*CHECKED, *UNCHECKED):
            document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), category == kind)
        document.getErrorLog().clearLog()
        document.checkConsistency()
        _require_no_errors(document)


def _parsed(text: str) -> Any:
    """The text is decoded already. Its declaration is replaced within its line, so that lines keep their numbers."""
    body = DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    return libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')


def _require_no_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = error.getPackage() in ONLY_FOR_DISPLAY or any(error.getErrorId() in ids for ids in HARMLESS)
        if (error.isError() or error.isFatal()) and not is_harmless:
            details = " ".join(re.split(r"Reference: .*\n", error.getMessage())[-1].split())
            cause = f"{error.getShortMessage().rstrip('.')}. {details:.400}".strip()
            raise InputError(f"line {error.getLine()}: this is not valid SBML (rule {error.getErrorId()}): {cause}")


def _require_known_packages(root: Element, notes: Notes) -> None:
    for package, element in packages_in(root).items():
        if package in ONLY_FOR_DISPLAY:
            notes.add(package, f"the package '{package}' is left out, as it has no effect on the solutions.")
        elif package != "comp":
            element.fail(f"the package '{package}' is not read; export the model in SBML's core, with rate laws")


def _flatten(document: Any) -> None:
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # that has been done
    options.addOption("abortIfUnflattenable", "all")
    status = document.convert(options)
    _require_no_errors(document)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        fail(document, "libSBML cannot flatten the submodels; export the model without the package 'comp'")


def _refuse_features(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            fail(rule, "an algebraic rule is not read; solve it for one variable, and write an assignment rule")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            fail(reaction, 'a fast reaction is not read; remove fast="true", and give it large rate constants')
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.getDelay().isSetMath():
            fail(event, "an event with a delay is not read; let it store the time, and add an event for the later one")
        if event.isSetPriority() and event.getPriority().isSetMath():
            fail(event, "an event with a priority is not read; remove that, and every order of events is followed")
