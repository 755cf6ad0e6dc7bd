"""These names have moved to model/guards.py. Import them from there."""

from clrt_cert.model.guards import MAX_ROWS, Guards, Reset, Transition, only_switches
from clrt_cert.model.model import Jump

__all__ = ["Guards", "MAX_ROWS", "Reset", "Transition", "only_switches"]


def is_urgent(jump: Jump) -> bool:
    """Return `jump.is_urgent`."""
    return jump.is_urgent
