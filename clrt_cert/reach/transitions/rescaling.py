"""The paces of the stages that follow a chart. The best brings all runs to their next event together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.expressions.decimals import is_decimal, rounded_up, shortened
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.polynomials import rounded
from clrt_cert.reach.simulation.integration import Arrived, integrated
from clrt_cert.reach.simulation.runs import STEPS, float_mode

from .automaton import EventMonitor, Name
from .images import JumpImage
from .landing import TimeRescaling
from .logic import ALWAYS, EITHER, FROM, Fact, both, either, holds_at, rows_of
from .proofs import Proof, Rows

FEWEST_SAMPLES, MOST_SAMPLES = 40, 1000
MOST_SURFACES = 3
SLOWEST, WILDEST = 0.02, 3.0  # the least pace of a run and the most that its polynomial may reach, over the greatest
NO_TIME = 1e-8  # relative to the horizon
HASTE = 10
BRIEF = 0.01  # and the stay up to which runs are not worth parting; likewise for the spread of their stays
BLURRED = 0.1  # the part of the time left by which inputs may spread the runs, if a pace is to make up for that
VIRTUAL = 0.02  # the weight in the fit of a sample that is no run
RIDGES = (1e-11, 1e-7, 1e-4)
LEAST_OVERSHOOT = 1e-3
LONG_OPEN = 2.0  # times the spread of the runs' stays


@dataclass(frozen=True)
class Forecast:
    paces: list[TimeRescaling]
    parting: Array | None = None  # if the runs fare differently and no pace suits: how far each axis tells them apart


class Pacer:
    """`time` is that of all the runs, if they have one. After stages that only `creeps`, the next is longer."""

    def __init__(self, jump_image: JumpImage, monitor: EventMonitor, time: Instant | None, creeps: int = 0) -> None:
        self.jump_image, self.monitor, self.time = jump_image, monitor, time
        self.mode, self.duration = float_mode(monitor.automaton, monitor.mode), monitor.automaton.duration
        self.instant, self.shortest = monitor.instant, NO_TIME * self.duration * HASTE ** max(0, creeps - 1)

    def to_instant(self) -> TimeRescaling:
        if self.time and self.instant.low == self.instant.high > self.time.low and is_decimal(self.instant.low):
            return TimeRescaling("none", self.time.low, self.instant.low, is_punctual=True)
        left = self.instant.middle - self.jump_image.centre[-1, 0] + abs(self.jump_image.centre[-1, 1:]).sum()
        of_inputs = (
            abs(self.jump_image.centre[-1]).sum() - abs(self.jump_image.centre[-1, self.jump_image.plain_terms]).sum()
        )
        is_there = not self.time and left < NO_TIME * self.duration + 4 * self.jump_image.error[-1]
        if self.instant is self.monitor.automaton.instants[-1] and (is_there or of_inputs > BLURRED * left):
            return self.steady(left)
        return TimeRescaling("due", Fraction(0), shortened(max(left, NO_TIME * self.duration), 3), is_punctual=True)

    def steady(self, length: float, digits: int = 3) -> TimeRescaling:
        """It may go on for longer, until the runs have left."""
        end = rounded_up(Fraction(max(length, self.shortest)), digits)
        if self.time:
            return TimeRescaling("none", self.time.low, self.time.low + end, overshoot=float(end) / 8)
        return TimeRescaling("given", Fraction(0), end, polynomial=self._constant(), overshoot=float(end) / 8)

    def _constant(self) -> Array:
        return (np.arange(self.jump_image.basis.size) == 0).astype(float)

    def sample(self) -> None:
        """Choose the runs to simulate. `starts` is [state or time, run]."""
        jump_image = self.jump_image
        self.points, self.is_real = jump_image.samples(
            min(max(FEWEST_SAMPLES, 3 * jump_image.plain.size), MOST_SAMPLES)
        )
        self.monomials = jump_image.plain.at(self.points)
        self.starts = jump_image.centre[:, jump_image.plain_terms] @ self.monomials.T

    def forecast(self, limit: float = np.inf) -> Forecast | None:
        """None if nothing happens before that limit, which is before the instant."""
        if self.mode.stays == ALWAYS:
            return None if limit < np.inf else Forecast([self.to_instant()])
        self.sample()
        found = self._simulated(
            self.starts, np.full(len(self.points), min(self.instant.middle, limit)), self.mode.stays
        )
        stopped = found.has_stopped & self.is_real
        if not stopped.any():
            return None if limit < np.inf else Forecast([self.to_instant()])
        lengths, is_cut = (found.points[-1] - self.starts[-1])[self.is_real], not stopped[self.is_real].all()
        rows, signs = self._crossed(found)
        surfaces = sorted(set(zip(rows[stopped].tolist(), signs[stopped].tolist(), strict=True)))
        if not is_cut and self._may_leave_early(lengths):
            return Forecast([self.steady(1.01 * lengths.max())])
        if lengths.max() > NO_TIME * self.duration and len(surfaces) <= MOST_SURFACES and surfaces[0][0] >= 0:
            is_done = found.has_stopped.all() and len(set(rows.tolist())) == 1
            crossings = [found if is_done else self._to_surface(*surface, lengths.max()) for surface in surfaces]
            paces = [self.aligned(crossing, row) for crossing, (row, _) in zip(crossings, surfaces, strict=True)]
            if all(paces) and (shared := self._shared([pace for pace in paces if pace], surfaces, crossings, is_cut)):
                return Forecast(shared)
        fates = np.where(stopped, rows + 2, 0)[self.is_real] * (lengths > NO_TIME * self.duration)
        pace = self.to_instant() if is_cut and limit == np.inf else self.steady(1.01 * lengths.max())
        return Forecast([pace], self._parting(fates, lengths))

    def _may_leave_early(self, lengths: Array) -> bool:
        """Whether an optional jump is open for so long that nothing is gained by bringing the runs together."""
        ways = [way for way in self.monitor.ways.values() if way.jump.optional and way.jump.when is not None]
        sooner = lengths - LONG_OPEN * np.ptp(lengths) - 0.05 * lengths.max()
        if not ways or not sooner.min() > NO_TIME * self.duration:
            return False
        starts, is_open = self.starts[:, self.is_real], either(*(way.is_open for way in ways))
        early = self._simulated(starts, starts[-1] + sooner, ALWAYS).points
        return bool(holds_at(is_open, self.mode.signs(early, self.mode.middles)).all())

    def _parting(self, fates: Array, lengths: Array) -> Array | None:
        is_brief = lengths.max() <= BRIEF * self.duration or np.ptp(lengths) <= BRIEF * lengths.max()
        if is_brief or not self.jump_image.axes:
            return None
        telling = lengths if (fates == fates[0]).all() else (fates == fates[0]).astype(float)
        points = self.points[self.is_real]
        return abs(np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), telling, rcond=None)[0][:-1])

    def _simulated(self, starts: Array, ends: Array, stays: Fact) -> Arrived:
        mode = self.mode
        return integrated(
            lambda at, _: mode.rates(at, mode.middles),
            starts,
            ends,
            lambda at, _: ~holds_at(stays, mode.signs(at, mode.middles)),
            self.duration / STEPS,
        )

    def _crossed(self, found: Arrived) -> tuple[Array, Array]:
        """For each run, the row by which it stopped, or −1; and the sign that this has then."""
        before, after = (self.mode.signs(points, self.mode.middles) for points in (found.before, found.points))
        rows = np.full(after.shape[1], -1)
        for row in rows_of(self.mode.stays):
            without = after.copy()
            without[row] = before[row]
            rows[holds_at(self.mode.stays, without) & (before[row] != after[row])] = row
        return rows, after[rows, np.arange(len(rows))]

    def _to_surface(self, row: int, sign: int, usual: float) -> Arrived:
        """As if nothing else could stop the runs."""
        own = both(*(part for part in self.mode.stays[1:] if row in rows_of(part)))
        stays = either((row, EITHER - sign), own)
        return self._simulated(self.starts, self.starts[-1] + 3 * usual, stays)

    def aligned(self, found: Arrived, row: int | None) -> TimeRescaling | None:
        """To where the samples have stopped: just through the surface of that row, or else just to a section."""
        jump_image, lengths = self.jump_image, found.points[-1] - self.starts[-1]
        real = lengths[self.is_real]
        if not found.has_stopped[self.is_real].all() or real.min() < SLOWEST * real.max():
            return None
        length = shortened(float(real.max() + real.min()) / 2, 3)
        usable = found.has_stopped & (lengths > NO_TIME * self.duration)
        weights = (np.where(self.is_real, 1, VIRTUAL) * usable)[:, None]
        for ridge in RIDGES:
            penalty = ridge * np.diag(jump_image.plain.order.astype(float) ** 2)
            rows, wanted = np.vstack([self.monomials * weights, penalty]), np.nan_to_num(lengths) * weights[:, 0]
            fitted = np.linalg.lstsq(rows, np.append(wanted, np.zeros(len(penalty))), rcond=None)[0]
            polynomial = np.zeros(jump_image.basis.size)
            polynomial[jump_image.plain_terms] = rounded(fitted / float(length), np.array(1e-9))
            if abs(fitted).sum() < WILDEST * real.max() and (forward := self._forward(polynomial)):
                if row is None:
                    return TimeRescaling("given", Fraction(0), length, False, polynomial, forward)
                missed = float(abs(self.monomials @ fitted - lengths)[self.is_real].max())
                overshoot = float(length) * (LEAST_OVERSHOOT + 2 * missed / real.min())
                end = length + shortened(overshoot, 1)
                return TimeRescaling("given", Fraction(0), end, False, polynomial, forward, 2 * overshoot, surface=row)
        return None

    def _forward(self, polynomial: Array) -> Proof | None:
        jump_image, count = self.jump_image, len(self.jump_image.conditions)
        conditions, lowered = np.zeros((count, jump_image.basis.size)), polynomial.copy()
        conditions[:, jump_image.plain_terms], lowered[0] = jump_image.conditions, lowered[0] - 1e-9
        rows = Rows(jump_image.basis, conditions, np.full(count, 1e-9), np.full(count, EITHER))
        found = rows.least(lowered[None], both(*((row, FROM) for row in range(count))), lambda _: 1e-9, nodes=20)
        return found.proof if found.value > 0 else None

    def _shared(
        self, paces: list[TimeRescaling], surfaces: list[tuple[int, int]], crossings: list[Arrived], is_cut: bool
    ) -> list[TimeRescaling] | None:
        """Each watches the events on its own surface. The first has the rest, unless the instant needs its own."""
        monitor = self.monitor
        timed: set[Name] = {"tick", *monitor.due}
        names = {event.name for event in monitor.events["during"]} - timed
        facts: dict[Name, Fact] = {i: way.guard for i, way in monitor.ways.items() if i in names}
        duties = [{name for name, fact in facts.items() if row in rows_of(fact)} for row, _ in surfaces]
        if sum(map(len, duties)) > len(set().union(*duties)):
            return None
        latest = min(float(found.points[-1, self.is_real].max()) for found in crossings)
        spread = max(float(np.ptp(found.points[-1, self.is_real])) for found in crossings)
        needs_own = is_cut or latest + 0.05 * spread + 4 * self.jump_image.error[-1] >= self.instant.middle
        duties[0] |= names - set().union(*duties) | (set() if needs_own else timed)
        shared = [
            replace(pace, ignores=frozenset((names | timed) - scope))
            for pace, scope in zip(paces, duties, strict=True)
            if scope
        ]
        return shared + ([replace(self.to_instant(), ignores=frozenset(names))] if needs_own else [])
