"""This is another name for `methods.py`."""

from .methods import IF_NEED_BE, MOST_FRAMED, StiffMethod, stiff_stepper

__all__ = ["IF_NEED_BE", "MOST_FRAMED", "StiffMethod", "stiff_stepper"]
