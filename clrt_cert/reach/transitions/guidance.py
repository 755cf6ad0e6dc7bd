"""What error control hands from one stage to the next, for as long as all the jumps between them are timed."""

from __future__ import annotations

from dataclasses import dataclass

from clrt_cert.model.automaton import DiscreteState
from clrt_cert.model.region import Region
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.control.problem import Guidance


@dataclass(frozen=True, eq=False)
class Origin:
    """The set from which errors are forecast: the initial one, or an affine outline of a later one."""

    region: Region
    time: float
    discrete_state: DiscreteState

    @property
    def axes(self) -> int:
        """Those of its region. The stages after it have them as their first axes."""
        return self.region.axes.shape[1]


@dataclass(frozen=True)
class TimedGuidance:
    """It belongs to the runs from one `cell` of an origin."""

    origin: Origin
    cell: Cell = ()
    control: Guidance = Guidance()
    steps: int = 0  # since the origin
    axes: tuple[int | None, ...] | None = None  # of their exits, that the next stage keeps; None until chosen
    split_axis: int | None = None  # if their last stage ended early so that they could be split
