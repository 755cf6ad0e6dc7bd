"""From steps to the segments of a certificate.

A segment has, besides its step, the stretching factor Λ, an ellipsoid and a box around the whole step, and a witness
for each property. None of those is needed for the next step, so they are made afterwards for a whole batch, with far
fewer array operations. Steps that the search discards never get them.
"""

import time
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from clrt_cert.flow.prices import CHECK_PER_WITNESS
from clrt_cert.flow.step import Step
from clrt_cert.flow.taylor.stretch import stretching_factors
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, UNIT, Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP
from clrt_cert.numerics.paths import recentring

from .bloating import Bloater, SolverCall
from .heuristics import HEURISTICS
from .properties import Claim, PropertyWitness, Prover, Undecided
from .records import Envelope, Segment, SpeedWitness
from .sweep import box_envelopes, sweep_envelopes

Witnesses = dict[str, PropertyWitness]  # those of one step, by the property's name


def numbers_in(step: Step) -> int:
    """Estimate the memory that a step takes, as a count of floats."""
    ball = step.start.error
    of_matrices = 0 if ball.is_shared else HEURISTICS.matrices_per_step * ball.metric.size
    return step.flow.path.coefficients.size + of_matrices + HEURISTICS.numbers_per_step


class WitnessBuilder:
    """A builder turns the steps of one flowpipe into segments, and tries to prove the `claims` on them.

    `ask` is an external solver, which is consulted on each bloating query.
    """

    def __init__(
        self, field: Field, settings: Settings, claims: Sequence[Claim], ask: SolverCall | None, rounding_margin: float
    ) -> None:
        self.claims = claims
        self.rounding_margin = rounding_margin
        self.is_slow = ask is not None  # whether each step takes so long that batches gain nothing
        self.undecided: dict[str, Undecided] = {}  # the claims that have failed. They get no more witnesses
        self._margins = {claim.name: np.inf for claim in claims}  # no step need prove a better one than these
        self._prover_for = lru_cache(maxsize=len(claims))(Prover)
        uses_bloating = settings.method == "clrt" and not field.smooth  # its theorem is for a field without inputs
        self._bloater = Bloater(field, settings.c_delta, rounding_margin, ask) if uses_bloating else None

    def expect(self, margins: dict[str, float]) -> None:
        """Note the least margins that a simulation has seen, so that no effort goes into proving greater ones."""
        for name, least in margins.items():
            if least > 0:
                self._margins[name] = min(self._margins[name], HEURISTICS.margin_share * least)

    def segments(self, steps: list[Step]) -> Iterator[Segment]:
        """Yield a segment for each step. The steps must have the same monomials and the same orders."""
        started = time.perf_counter()
        witnesses = self._trees(steps)
        price_of_trees = CHECK_PER_WITNESS * (time.perf_counter() - started) / len(steps)
        size = 1 + HEURISTICS.batch_numbers // numbers_in(steps[0])
        for start in range(0, len(steps), size):
            yield from self._batch(steps[start : start + size], witnesses[start : start + size], price_of_trees)

    def _trees(self, steps: list[Step]) -> list[Witnesses]:
        """Prove each claim on the steps, up to the first at which it fails."""
        by_step: list[Witnesses] = [{} for _ in steps]
        for claim in self.claims:
            if claim.name in self.undecided:
                continue
            prover = self._prover_for(claim, steps[0].start.basis, steps[0].flow.orders.centre, self.rounding_margin)
            proof = prover.prove(steps, self._margins[claim.name])
            self._margins[claim.name] = proof.margin
            if proof.undecided:
                self.undecided[claim.name] = proof.undecided
            for step, witnesses, witness in zip(steps, by_step, proof.witnesses, strict=True):
                if witness and not (proof.undecided and step.t0 >= proof.undecided.since):
                    witnesses[claim.name] = witness
        return by_step

    def _stretches(self, steps: list[Step]) -> list[float]:
        """Either all steps of a batch know their Λ already, or none does."""
        if known := [step.stretch for step in steps if step.stretch is not None]:
            return known
        starts = [step.start.error for step in steps]
        ends = [step.end.error.metric for step in steps]
        return stretching_factors(starts, [step.flow.gradient for step in steps], ends, self.rounding_margin)

    def _batch(self, steps: list[Step], witnesses: list[Witnesses], price_of_trees: float) -> Iterator[Segment]:
        order = steps[0].flow.orders.centre
        terms = steps[0].start.basis.timed(order)
        in_tau = np.array([step.flow.path.coefficients[:-1] for step in steps])  # [step, state, power of τ, term]
        paths = (recentring(order) @ in_tau).reshape(*in_tau.shape[:2], -1)  # [step, state, term in ξ and σ]
        error = np.array([step.flow.path.error[:-1].sum(1) + step.flow.error for step in steps])
        error += self.rounding_margin * (PAD + 3 * UNIT * np.count_nonzero(terms.even)) * abs(paths).sum(2)
        mid, rad = terms.range(paths)
        rad = (rad + error) * ROUND_UP
        bounds = np.stack([mid - rad, mid + rad], -1)

        bloated = self._bloater.bloat(steps) if self._bloater else [None] * len(steps)
        unbloated = [i for i, ball in enumerate(bloated) if ball is None]
        if steps[0].flow.stiff and mid.shape[1] > HEURISTICS.most_states_for_matrix:
            others = iter(box_envelopes(mid, rad))
        elif unbloated:
            others = iter(sweep_envelopes(paths[unbloated], error[unbloated], terms, self.rounding_margin))

        for i, stretch in enumerate(self._stretches(steps)):
            if ball := bloated[i]:
                envelope = Envelope(ball.query.centre, ball.query.metric, ball.query.radius)
                speed = SpeedWitness(ball.backward, ball.query.inner, ball.tree, ball.record)
            else:
                envelope = next(others)
                speed = None
            yield _segment(
                steps[i], witnesses[i], envelope, speed, stretch=stretch, bounds=bounds[i], extra_price=price_of_trees
            )


def _segment(
    step: Step,
    witnesses: Witnesses,
    envelope: Envelope,
    speed: SpeedWitness | None,
    *,
    stretch: float,
    bounds: Array,
    extra_price: float,
) -> Segment:
    forcing = step.flow.forcing
    named = witnesses.items()
    return Segment(
        t0=step.t0,
        t1=step.t1,
        start=step.start,
        end=step.end,
        stretch=stretch,
        envelope=envelope,
        bounds=bounds,
        orders=step.flow.orders,
        sketch=step.flow.sketch,
        enclosure=step.flow.enclosure,
        shift=step.flow.gradient.shift,
        weights=step.weights,
        speed=speed,
        trees={name: witness.tree for name, witness in named},
        relaxations=forcing.relaxations if forcing and len(forcing.relaxations) else None,
        property_relaxations={name: witness.relaxations for name, witness in named if witness.relaxations is not None},
        property_weights={name: witness.weights for name, witness in named if witness.weights is not None},
        plain=forcing.plain if forcing else (),
        kicks=forcing.kicks if forcing else None,
        shared=forcing.shared if forcing else None,
        mixing=step.mixing,
        stiff=step.flow.stiff,
        reach=step.flow.reach,
        price=step.price + extra_price,
    )
