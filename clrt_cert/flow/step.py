"""The record of one validated step: the sets at both ends, and an enclosure of all solutions in between.

A step from t0 to t1 has the length h, and its own time τ = (t − t0)/h runs from 0 to 1. Its *path* P(τ, ξ) is a
polynomial that approximates the solution from each point of the centre. The *defect* h·f(P) − P' says how far the path
misses the equations. From the defect and the Jacobian follows a bound on the distance of every solution from the path.
docs/certificate.md ("The enclosure of a step") has the proofs, and the symbols that the comments here use.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.paths import Expansion

from .sets import ReachSet
from .taylor.derivatives import Orders
from .taylor.gradient import Gradient
from .taylor.order_reduction import Mixing

LIMITED_DOMAIN = ("reciprocal", "log", "sqrt", "asin", "acos")  # the functions that have a limited domain


class Errors(NamedTuple):
    """This splits what a step adds to the error of each state by its cause, so that a controller can pick a remedy."""

    truncated: Array  # from monomials that products have dropped. A higher degree lowers it
    drifted: Array  # from the finite order in time. Shorter steps lower it
    inherent: Array | float = 0.0  # from inputs, or from a set that lies across a kink. Neither remedy lowers it


@dataclass(frozen=True)
class Forcing:
    """This is the further data of a step whose field is *forced*, which means that it has inputs or kinks.

    A kink is a point at which `max`, `min` or `abs` is not differentiable. A smooth relaxation replaces each such
    function (`numerics/relaxations.py`). `taylor/generators.py` explains kicks, parts and lines.
    """

    constants: Array  # [input or coefficient of a relaxation, term], each followed by its error
    relaxations: Array  # a row for each kink
    defect: Array  # [state]: a bound on its mean over the step, apart from Lagrange's remainder
    kicks: Array | None  # [state, early or late generator, term]
    plain: tuple[int, ...] = ()  # the inputs that are treated as intervals, although they have generators
    shared: Array | None = None  # [part of the field]: the mean error that is turned into a line
    lines: Array | None = None  # [state, part of the field]
    errors: Errors | None = None
    kink_shares: Array | None = None  # if the set lies across a kink, the share of each axis of ξ in its width there


@dataclass(frozen=True)
class Framing:
    """This is the further data of a stiff step whose error is carried in a frame (`stiff/frames.py`)."""

    frame: Array  # W [coordinate, state]
    blocks: tuple[int, ...]  # the sizes of the groups of coordinates that are bounded together
    gradient: Array  # G [row, power of σ, column], which approximates the gradient of the flow
    weights: Array | None  # those of the sum lemma that gave the next ball
    lines: Array | None = None  # with generators, in place of weights: the error's bounds along the frame's axes


@dataclass(frozen=True)
class Stiff:
    """This is the witness of a stiff step. Its polynomials are in the centred time σ = 2τ − 1."""

    order: int  # to which the defect is expanded
    path: Array  # [state, power of σ, term]
    framing: Framing | None
    errors: Errors | None = None


@dataclass(frozen=True)
class StepEnclosure:
    """All solutions stay within `error` of `path` throughout the step.

    That is derived from the assumption that they stay within the wider, a priori `enclosure`. Because the result is
    strictly inside the assumption, no solution can be the first to leave it.
    """

    path: Expansion  # in τ. Its rows are the states and then time
    gradient: Gradient
    enclosure: Array  # ρ [state]
    error: Array  # ε [state]
    orders: Orders
    sketch: int  # the degree in ξ to which the path was kept while the derivatives were enclosed along it
    forcing: Forcing | None = None
    stiff: Stiff | None = None
    reach: Array | None = None  # if the path is for inputs at their midpoints, the part of `error` that they add

    @property
    def errors(self) -> Errors:
        """These are the errors that the step adds, by their cause."""
        if self.stiff and self.stiff.errors:
            return self.stiff.errors
        if self.forcing and self.forcing.errors:
            return self.forcing.errors
        return Errors(truncated=self.path.error[:-1].sum(1), drifted=self.gradient.drift)


@dataclass(frozen=True)
class Step:
    """A step shows that every solution in `start` at the time t0 is in `end` at t1, and in `flow` in between."""

    t0: Fraction
    t1: Fraction
    start: ReachSet
    end: ReachSet
    flow: StepEnclosure
    weights: Array | None = None  # those of the sum lemma, if the weighted rule `radius` gave the next ball
    stretch: float | None = None  # the stretching factor Λ, if it was needed for the next ball
    mixing: Mixing | None = None  # how the generators at the end are made of those before
    price: float = 0.0  # the seconds that writing and checking the step may take
