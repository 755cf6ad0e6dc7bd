"""This is the result that users hold: a checked certificate, with its pictures, exports and report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_cert.errors import InputError
from clrt_cert.files import CERTIFICATE, packed, write_file
from clrt_cert.formats.notation.sources import stored_source
from clrt_cert.formats.reading import rebuilt, tables_of
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_checker.api import Model as CheckerModel
from clrt_checker.api import parse_certificate, verify

from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tube(Result):
    """A tube is a certificate that the checker has accepted. `certify`, `check` and `load` make one."""

    def save(self, path: str | Path) -> None:
        """This writes the certificate atomically, as gzip if the name ends in .gz."""
        save(self.content, path)

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        ax: Axes | None = None,
        trajectories: int = 12,
        during: tuple[float, float] | None = None,
        every: int = 1,
        ellipsoids: bool = False,
    ) -> Axes:
        """This draws y against x, which is by default the time. Each is a variable, a definition or an expression."""
        from .views.plot import draw
        from .views.scene import Scene

        return draw(Scene(self, trajectories, during, every, ellipsoids), x, y, ax)

    def export(self, format: str = "json", segment: int | None = None) -> str:
        """The result has the ellipsoids as 'json' or 'csv', or the bloating queries as 'smt2'.

        It has all rows of `segments`, or the one with that index.
        """
        from .views.export import export

        return export(self, format, segment)

    def report(self, file_name: str = "certificate.json") -> str:
        """The result is one self-contained HTML page for a reviewer, who is told to re-check the file of that name."""
        from .views.report import report

        return report(self, file_name)

    def _repr_html_(self) -> str:
        from .views.report import notebook_card

        return notebook_card(self)


def checked(
    content: bytes, expected: Model | None, jobs: int, max_work: float, watch: Callable[[float], None] | None = None
) -> Tube:
    """The result is the tube of a certificate's plain JSON, if the checker accepts it for the expected model.

    `max_work` is in estimated seconds, and `watch` is told what part of the check is done.
    """
    data = parse_certificate(content)
    if expected and expected.legend.has_abstraction and _claims_abstraction(data):
        expected = rebuilt(expected, tables_of(expected), abstracts=True)
    stated = CheckerModel(expected.to_dict()) if expected else None
    expansion = replace(expected, settings=Settings(), notes=()) if expected and expected.legend.source else None
    return Tube(content, data, verify(data, stated, jobs, max_work, watch), expansion=expansion)


def _claims_abstraction(data: Any) -> bool:
    """This tells whether an unchecked certificate says that its model is the abstraction of its notation."""
    try:
        return stored_source(data["model"]["notation"]).abstracts
    except (InputError, LookupError, TypeError):
        return False


def save(content: bytes, path: str | Path) -> None:
    """This writes a certificate's plain JSON atomically, as gzip if the name ends in .gz."""
    write_file(path, packed(content, path), CERTIFICATE)
