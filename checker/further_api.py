"""This is the part of `api` that loads the further rules. It stands apart so that a plain ODE starts quickly."""

from .enclosures import RunConstraint, StepEnclosures, chunks_of_tube, enclose_steps, run_constraints, stage_conditions
from .rules.hybrid import wording as hybrid_wording
from .rules.hybrid.constraints import NEGATIVE, POSITIVE
from .rules.hybrid.guards import MAX_LEVELS, MAX_ROWS, Guards
from .rules.hybrid.stage_runs import StageRuns
from .rules.inputs import wording as input_wording
from .rules.kinks.cases import by_cases
from .rules.kinks.tapes import copied, nonnegative
from .rules.networks.bounds import ranges as network_ranges
from .rules.zonotope.enclosures import Enclosure
from .rules.zonotope.ledger import Segment as ZonotopeSegment
from .rules.zonotope.roots import extended, power_range
from .rules.zonotope.runs import ZonotopeRuns
from .rules.zonotope.sets import Zonotopes

__all__ = [
    # The limits on a mode's conditions
    "Guards", "MAX_LEVELS", "MAX_ROWS",
    # What a valid certificate establishes, as data and in words
    "StageRuns", "ZonotopeRuns", "ZonotopeSegment", "hybrid_wording", "input_wording",
    # The solutions during each step, and the constraints on the runs there
    "chunks_of_tube", "enclose_steps", "StepEnclosures", "run_constraints", "RunConstraint", "stage_conditions",
    "Enclosure", "Zonotopes", "NEGATIVE", "POSITIVE",
    # Outward-rounded arithmetic on kinks, roots and networks
    "by_cases", "nonnegative", "copied", "network_ranges", "extended", "power_range",
]  # fmt: skip
