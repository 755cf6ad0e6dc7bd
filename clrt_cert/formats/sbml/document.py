"""This opens an SBML file with libSBML, flattens its submodels, and refuses the features that are not read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NoReturn

import libsbml

from clrt_cert.errors import InputError
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.text_files import Text, read_text
from clrt_cert.formats.xml_tree import Element, parse_xml

DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
PACKAGE = re.compile(r"/level3/version\d+/(\w+)/version\d+")
ONLY_FOR_DISPLAY = ("layout", "render", "groups")  # packages that cannot change what a model does
MAX_SUBMODELS = 1000
MAX_NESTING = 20  # of submodels
# libSBML's numbers for faults that do not bear on the solutions: of annotations, of ontology terms and notes, and a
# species in a formula that its reaction does not list as a modifier
HARMLESS = (range(10400, 10500), range(10700, 10900), (21121, 21131))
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
    _Submodels(path).require_few(root)
    document = _parsed(text)
    document.setLocationURI(f"file:{path.resolve()}")
    if document.getLevel() == 1:
        raise InputError(f"line {root.line}: this is SBML Level 1; convert it to Level 2 or 3")
    packages = _packages(document, notes)
    _require_no_errors(document)
    if document.getModel() is None:
        raise InputError(f"line {root.line}: this file has no <model>")
    for category in UNCHECKED:
        document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
    document.checkConsistency()
    _require_no_errors(document)
    if "comp" in packages:
        _flatten(document)
        _packages(document, notes)  # another file may have brought one
    _refuse_features(document.getModel())
    return document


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


def _packages(document: Any, notes: Notes) -> set[str]:
    namespaces = document.getNamespaces()
    addresses = map(namespaces.getURI, range(namespaces.getLength()))
    packages = {found[1] for found in map(PACKAGE.search, addresses) if found}
    for package in sorted(packages - {"comp"}):
        if package not in ONLY_FOR_DISPLAY:
            fail(document, f"the package '{package}' is not read; export the model in SBML's core, with rate laws")
        notes.add(package, f"the package '{package}' is left out, as it has no effect on the solutions.")
    return packages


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


class _Submodels:
    """libSBML reads other files and copies submodels with no limit. So they are inspected and counted beforehand."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.roots: dict[Path, Element] = {}
        self.count = 0

    def require_few(self, root: Element) -> None:
        """Confirm that each other file is a safe one in the model's folder, and that the copies are not too many."""
        self._load(self.path, root)
        for path, other in self.roots.items():
            for model in _models_in(other):
                self.count = 0
                self._count(path, model, 0)

    def _load(self, path: Path, root: Element) -> None:
        self.roots[path] = root
        if len(self.roots) > MAX_NESTING:
            root.fail(f"the submodels are in over {MAX_NESTING} files; flatten the model")
        for external in _listed(root, "listOfExternalModelDefinitions"):
            other = self._source(path, external)
            if other not in self.roots:
                self._load(other, parse_xml(Text(read_text(other), f"{other.name} ")))

    def _source(self, path: Path, external: Element) -> Path:
        source = _attribute(external, "source")
        other = (path.parent / source).resolve()
        if re.search(r"[:%?#\\]", source) or not other.is_relative_to(self.path.parent) or not other.is_file():
            external.fail(f"the submodel's source {source!r:.80} is no file in this model's folder; copy it there")
        return other

    def _count(self, path: Path, model: Element, depth: int) -> None:
        self.count += 1
        if depth > MAX_NESTING or self.count > MAX_SUBMODELS:
            model.fail(f"the submodels go in a circle, or are over {MAX_SUBMODELS:,}; reduce the model")
        if model.tag == "externalModelDefinition":
            path = self._source(path, model)
            wanted = _attribute(model, "modelRef")
            inner = self._named(path, wanted) if wanted else self.roots[path].all("model")
        else:
            references = (_attribute(one, "modelRef") for one in _listed(model, "listOfSubmodels"))
            inner = [found for wanted in references for found in self._named(path, wanted)]
        for one in inner:
            self._count(path, one, depth + 1)

    def _named(self, path: Path, name: str) -> list[Element]:
        return [model for model in _models_in(self.roots[path]) if _attribute(model, "id") == name]


def _models_in(root: Element) -> list[Element]:
    definitions = [*_listed(root, "listOfModelDefinitions"), *_listed(root, "listOfExternalModelDefinitions")]
    return [*root.all("model"), *definitions]


def _listed(parent: Element, tag: str) -> list[Element]:
    return [one for found in parent.all(tag) for one in found.children if one.tag not in ("notes", "annotation")]


def _attribute(element: Element, name: str) -> str:
    """Return an attribute in whichever namespace it is, or "" if there is none."""
    return next((value for key, value in element.attributes.items() if key.rpartition("}")[2] == name), "")
