"""The usual goal, as a part of the tolerance."""

from .heuristics import GOALS

AIM = GOALS.of_tolerance
