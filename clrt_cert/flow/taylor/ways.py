"""This is another name for `factory.py`."""

from .factory import stepper_for

__all__ = ["stepper_for"]
