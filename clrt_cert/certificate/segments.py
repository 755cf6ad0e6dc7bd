"""From a batch of steps to segments, with Λ, Δ, bounds and witnesses."""

import time
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from clrt_cert.flow.prices import OF_WITNESSES
from clrt_cert.flow.step import Step
from clrt_cert.flow.taylor.stretch import stretching_factors
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, UNIT
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.paths import recentring

from .bloat import Ask, Bloater
from .properties import Claim, Prover, Undecided, Witness
from .records import Envelope, Segment, SpeedWitness
from .sweep import box_ellipsoids, sweep_ellipsoids

BATCH_NUMBERS = 300_000
WHOLE_METRICS = 30  # states, up to which a stiff step has a matrix for its tube


def numbers_in(step: Step) -> int:
    """About how much memory a step takes."""
    return step.flow.path.coefficients.size + 8 * step.start.error.metric.size * (not step.start.error.is_shared) + 600


class WitnessBuilder:
    """A claim that fails once is in `doubts`, and gets no more witnesses."""

    def __init__(
        self, field: Field, settings: Settings, claims: Sequence[Claim], ask: Ask | None, rounding_margin: float
    ) -> None:
        self.claims, self.rounding_margin, self.is_slow = claims, rounding_margin, ask is not None
        self.doubts: dict[str, Undecided] = {}
        self._margins = {claim.name: np.inf for claim in claims}
        self._prover = lru_cache(maxsize=len(claims))(Prover)
        takes_speed = settings.method == "clrt" and not field.smooth  # Theorem 3 is for a smooth field
        self._bloater = Bloater(field, settings.c_delta, rounding_margin, ask) if takes_speed else None

    def expect(self, margins: dict[str, float]) -> None:
        self._margins |= {name: min(self._margins[name], 0.9 * least) for name, least in margins.items() if least > 0}

    def segments(self, steps: list[Step]) -> Iterator[Segment]:
        """The steps must have the same monomials and orders."""
        started = time.perf_counter()
        trees, size = self._trees(steps), 1 + BATCH_NUMBERS // numbers_in(steps[0])
        searched = OF_WITNESSES * (time.perf_counter() - started) / len(steps)
        for start in range(0, len(steps), size):
            yield from self._batch(steps[start : start + size], trees[start : start + size], searched)

    def _trees(self, steps: list[Step]) -> list[dict[str, Witness]]:
        found: list[dict[str, Witness]] = [{} for _ in steps]
        for claim in (claim for claim in self.claims if claim.name not in self.doubts):
            prover = self._prover(claim, steps[0].start.basis, steps[0].flow.orders.centre, self.rounding_margin)
            trees, self._margins[claim.name], doubt = prover.prove(steps, self._margins[claim.name])
            if doubt:
                self.doubts[claim.name] = doubt
            for step, witnesses, tree in zip(steps, found, trees, strict=True):
                if tree and not (doubt and step.t0 >= doubt.since):
                    witnesses[claim.name] = tree
        return found

    def _stretches(self, steps: list[Step]) -> list[float]:
        if known := [step.stretch for step in steps if step.stretch is not None]:
            return known
        starts, ends = [step.start.error for step in steps], [step.end.error.metric for step in steps]
        return stretching_factors(starts, [step.flow.gradient for step in steps], ends, self.rounding_margin)

    def _batch(self, steps: list[Step], trees: list[dict[str, Witness]], searched: float) -> list[Segment]:
        """`searched` is the price of each step's trees."""
        order = steps[0].flow.orders.centre
        paths = np.array([step.flow.path.coefficients[:-1] for step in steps])
        motion, terms = (recentring(order) @ paths).reshape(*paths.shape[:2], -1), steps[0].start.basis.timed(order)
        error = np.array([step.flow.path.error[:-1].sum(1) + step.flow.error for step in steps])
        error += self.rounding_margin * (PAD + 3 * UNIT * np.count_nonzero(terms.even)) * abs(motion).sum(2)
        mid, rad = terms.range(motion)
        rad = (rad + error) * (1 + 1e-9)
        bounds = np.stack([mid - rad, mid + rad], -1)

        bloated = self._bloater.bloat(steps) if self._bloater else [None] * len(steps)
        rest = [i for i, found in enumerate(bloated) if found is None]
        if steps[0].flow.stiff and len(mid[0]) > WHOLE_METRICS:
            sweeps = zip(*box_ellipsoids(mid, rad), strict=True)
        else:
            found_all = sweep_ellipsoids(motion[rest], error[rest], terms, self.rounding_margin) if rest else ()
            sweeps = zip(*found_all, strict=True)
        segments = []
        for step, stretch, box, found, proofs in zip(
            steps, self._stretches(steps), bounds, bloated, trees, strict=True
        ):
            if found:
                envelope = Envelope(found.query.centre, found.query.metric, found.query.radius)
                speed = SpeedWitness(found.backward, found.query.inner, found.tree, found.record)
            else:
                envelope, speed = Envelope(*next(sweeps)), None
            forcing = step.flow.forcing
            segment = Segment(
                t0=step.t0,
                t1=step.t1,
                start=step.start,
                end=step.end,
                stretch=stretch,
                envelope=envelope,
                bounds=box,
                orders=step.flow.orders,
                sketch=step.flow.sketch,
                enclosure=step.flow.enclosure,
                shift=step.flow.gradient.shift,
                weights=step.weights,
                speed=speed,
                trees={name: proof.tree for name, proof in proofs.items()},
                relaxations=forcing.relaxations if forcing and len(forcing.relaxations) else None,
                property_relaxations={name: p.relaxations for name, p in proofs.items() if p.relaxations is not None},
                property_weights={name: p.weights for name, p in proofs.items() if p.weights is not None},
                plain=forcing.plain if forcing else (),
                kicks=forcing.kicks if forcing else None,
                shared=forcing.shared if forcing else None,
                mixing=step.mixing,
                stiff=step.flow.stiff,
                reach=step.flow.reach,
                price=step.price + searched,
            )
            segments.append(segment)
        return segments
