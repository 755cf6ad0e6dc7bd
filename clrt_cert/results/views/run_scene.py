"""What a picture shows of a graph of stages: outlines by mode, and simulated runs with their jumps."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from clrt_cert.model.constants import ENDLESS
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.simulation.runs import Runs, Simulator, Taken
from clrt_cert.results.bounds.outlines import PIXEL
from clrt_cert.results.bounds.run_bounds import answers
from clrt_cert.results.bounds.run_outlines import polygons
from clrt_cert.results.bounds.stages import Question
from clrt_cert.results.queries import arithmetic
from clrt_cert.results.result import Result
from clrt_cert.results.run_queries import RunQueries
from clrt_cert.results.sampling import RandomRuns, automaton_up_to
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.problem.model import Span

from .scene import SAMPLES, TIME, Scene

AROUND_JUMP = 1e-7  # relative to the span, how long before and after a jump a run is sampled
MOST_JUMPS = 3000  # around which runs are sampled


def scene_of(
    tube: Result,
    trajectories: int = 12,
    during: Sequence[float] | None = None,
    every: int = 1,
    ellipsoids: bool = False,
) -> Scene:
    return (RunScene if tube.is_staged else Scene)(tube, trajectories, during, every, ellipsoids)


class RunScene(Scene):
    @cached_property
    def traces(self) -> Array:
        runs = RandomRuns(self.tube.model, self.trajectories, self.span[1], np.random.default_rng(0))
        return self._paths(runs.simulated, *self.span)

    def _counterexample(self, name: str, start: Array, end: float) -> Array:
        model, automaton = self.tube.model, automaton_up_to(self.tube.model, end)
        jumps = [Taken(one["jump"] - 1, one["time"], False) for one in self.tube.counterexamples[name]["jumps"]]
        choices = [taken for taken in jumps if model.jumps[taken.jump].optional]

        def simulated(times: Array) -> Runs:
            seeds = np.zeros(1, int)
            return Simulator(automaton, start, times, seeds, self.signal(name), choices=[choices], order=jumps).run()

        path = self._paths(simulated, self.span[0], end)
        # A certificate stops at the violation, though further jumps may follow at the same time.
        for before_next in simulated(np.array([end])).visits[0][2 * len(jumps) :][:1]:
            path = np.concatenate(
                [path[..., path[TIME, 0] < before_next.point[-1]], before_next.point[:, None, None]], 2
            )
        return path

    def _paths(self, simulated: Callable[[Array], Runs], first: float, last: float) -> Array:
        """[state or, last, time; run; sample]. Each is NaN at a reset, so that no line is drawn across that."""
        times, jumps = np.linspace(first, last, SAMPLES), self.tube.model.jumps
        runs, near = simulated(times), AROUND_JUMP * (last - first)
        at_jumps = np.unique([taken.time for own in runs.taken for taken in own if first < taken.time < last])
        if 0 < len(at_jumps) <= MOST_JUMPS:
            times = np.unique(np.concatenate([times, at_jumps - near, at_jumps, at_jumps + near]).clip(first, last))
            runs = simulated(times)
        paths = np.concatenate([runs.states, np.broadcast_to(times, runs.modes.shape)[None]])
        for run, own in enumerate(runs.taken):
            resets = np.array([taken.time for taken in own if jumps[taken.jump].reset])
            places = np.searchsorted(times, resets - near / 2)
            paths[:TIME, run, places[places < len(times) - 1]] = np.nan
        return paths

    def layers(self, x: int, y: int) -> dict[str, list[Array]]:
        if not self.ellipsoids:
            return self._polygons(x, y, *self.span, None, self.every)
        shapes, segments = self._of_ellipsoids(x, y), self.tube.state_segments
        found = {mode: list(shapes[segments.in_mode(mode)[self._rows]]) for mode in self.tube.summary["modes"]}
        return {mode: own for mode, own in found.items() if own}

    def outlines(self, x: int, y: int) -> list[Array]:
        return [shape for shapes in self.layers(x, y).values() for shape in shapes] + (
            self.never_left(x, y) if x == TIME else []
        )

    def region(self, x: int, y: int, first: float, last: float, mode: str | None = None) -> list[Array]:
        found = [shape for shapes in self._polygons(x, y, first, last, mode, 1).values() for shape in shapes]
        return found + (self._band(y, first, last, mode) if x == TIME else [])

    def never_left(self, x: int, y: int) -> list[Array]:
        """Against time it is one band, as the time of such a run is known only roughly."""
        window = self._queries.window(self.span)
        if not self._queries.stages.returns.clocks_during(window):
            return []
        if x != TIME:
            return [shape for own in self._polygons(x, y, *self.span, None, 1, True).values() for shape in own]
        return self._band(y, *self.span, None)

    def _band(self, y: int, first: float, last: float, mode: str | None) -> list[Array]:
        returns = self._queries.stages.returns
        if not returns.clocks_during(self._queries.window((first, last))):
            return []
        with arithmetic():
            question = Question(Span(ENDLESS, ENDLESS), mode)
            low, high = answers(self._queries.stages, self._tape([y]), [question], PIXEL).bounds[0, 0]
        first = max(first, float(returns.earliest or 0))
        return [np.array([[first, low], [last, low], [last, high], [first, high]])] if low <= high else []

    @property
    def _queries(self) -> RunQueries:
        assert isinstance(self.tube.queries, RunQueries)
        return self.tube.queries

    def _tape(self, rows: list[int]) -> Tape:
        model = self.tube.theorem.model
        tape = model.scope.compile([])
        tape.outputs = [len(model.states) if row == TIME else row for row in rows]
        return tape

    def prepare_bands(self, states: Sequence[int]) -> None:
        """Runs in one mode may be far apart, so time is drawn like a variable, and there are no bands."""

    def _polygons(
        self, x: int, y: int, first: float, last: float, mode: str | None, every: int, have_returned: bool | None = None
    ) -> dict[str, list[Array]]:
        """Against time, only of the runs whose clocks show it."""
        queries, tape, have_returned = self._queries, self._tape([x, y]), False if x == TIME else have_returned
        with arithmetic():
            if (x, y) not in self._boxes:
                modes, chosen = self.tube.summary["modes"], False if x == TIME else None
                questions = [Question(queries.window(self.span), each, chosen) for each in modes]
                found = zip(modes, answers(queries.stages, tape, questions, PIXEL).bounds, strict=True)
                self._boxes[x, y] = {each: box for each, box in found if np.isfinite(box).all()}
            question, boxes = Question(queries.window((first, last)), mode, have_returned), self._boxes[x, y]
            return polygons(queries.stages, tape, question, boxes, every) if boxes else {}

    @cached_property
    def _boxes(self) -> dict[tuple[int, int], dict[str, Array]]:
        """For each view so far, the bounds of each mode within the span."""
        return {}
