"""The result that users hold: a checked certificate, with its pictures, exports and report."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from clrt_cert.files import CERTIFICATE, packed, write_file
from clrt_cert.model.model import Model
from clrt_checker.format.files import parse_certificate
from clrt_checker.problem.model import Model as CheckerModel
from clrt_checker.verify import verify

from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tube(Result):
    """A certificate that the checker has accepted. `certify`, `check` and `load` make one."""

    def save(self, path: str | Path) -> None:
        """Write the certificate atomically, as gzip if the name ends in .gz."""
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
        """Draw the variable y against x, which is another variable or, by default, time."""
        from .views.plot import draw
        from .views.run_scene import scene_of

        return draw(scene_of(self, trajectories, during, every, ellipsoids), x, y, ax)

    def export(self, format: str = "json", segment: int | None = None) -> str:
        """The ellipsoids as 'json' or 'csv', or the bloating queries as 'smt2'; all, or one row of `segments`."""
        from .views.export import export

        return export(self, format, segment)

    def report(self, file_name: str = "certificate.json") -> str:
        """One self-contained HTML page for an auditor, who is told to re-check the file of that name."""
        from .views.report import report

        return report(self, file_name)

    def _repr_html_(self) -> str:
        from .views.report import notebook_card

        return notebook_card(self)


def checked(
    content: bytes, expected: Model | None, jobs: int, max_work: float, watch: Callable[[float], None] | None = None
) -> Tube:
    data = parse_certificate(content)
    return Tube(
        content, data, verify(data, CheckerModel(expected.to_dict()) if expected else None, jobs, max_work, watch)
    )


def save(content: bytes, path: str | Path) -> None:
    write_file(path, packed(content, path), CERTIFICATE)
