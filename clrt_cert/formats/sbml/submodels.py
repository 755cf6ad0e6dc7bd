"""libSBML reads other files and copies submodels with no limit. So this inspects and counts them beforehand."""

from __future__ import annotations

import re
from pathlib import Path

from clrt_cert.formats.text_files import Text, read_text
from clrt_cert.formats.xml_tree import Element, parse_xml

MAX_SUBMODELS = 1000
MAX_NESTING = 20  # of submodels, and the most files


class Submodels:
    """`roots` has the XML of the model at that path, and of each file that it draws on."""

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
