"""Recognising runs whose jumps pile up, which no finite graph can follow (Zeno behaviour)."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.runs import RunEnd, Simulator

from .arrivals import Arrival
from .heuristics import TRANSITIONS
from .patches import Patch
from .records import Stage


def visits(arrival: Arrival, automaton: Automaton) -> int:
    """Return how often the arrival's runs have entered its mode while next to no time has passed."""
    recent = arrival.earliest - TRANSITIONS.no_time * automaton.duration
    return sum(time >= recent and mode == arrival.discrete_state.mode for time, mode in arrival.lineage.history)


class ZenoDetector:
    """The detector judges by the times of the last jumps. Where those leave room for error, a simulation decides."""

    def __init__(self, automaton: Automaton, budget: Budget) -> None:
        self.automaton = automaton
        self.budget = budget

    def piles_up(self, arrival: Arrival) -> bool:
        """Tell whether the jumps of those runs seem to pile up, so that they should not be followed."""
        max_jumps = self.automaton.model.max_jumps
        if max_jumps is not None and max_jumps - arrival.discrete_state.jumps <= TRANSITIONS.few_jumps_left:
            return False
        times = [time for time, _ in arrival.lineage.history]
        is_receding = len(times) > 2 and times[-1] < times[-2] < times[-3]  # the enclosure of time only widens
        max_visits = TRANSITIONS.max_visits // 2 if is_receding else TRANSITIONS.max_visits
        if (
            visits(arrival, self.automaton) > max_visits
            or arrival.lineage.multimode_stages > TRANSITIONS.max_multimode_stages
        ):
            return True
        return self._converges(times)

    def chatters_in(self, stage: Stage) -> bool:
        """Tell whether a stage in several modes lasts until simulated runs switch among them without end."""
        has_several_fields = len(stage.scope.modes) > 1 and stage.dynamics.inputs > len(self.automaton.model.inputs)
        length = stage.stage_steps[-1].step.t1 - stage.stage_steps[0].step.t0
        if not has_several_fields or length <= TRANSITIONS.long_multimode_stage * self.automaton.duration:
            return False
        return self._zeno_time <= Patch(stage.stage_steps[-1], stage.monitors[0]).latest

    def _converges(self, times: list[float]) -> bool:
        """Tell whether the gaps between those times of jumps shrink towards 0, as those of a bouncing ball do."""
        duration = self.automaton.duration
        group = TRANSITIONS.compared_jumps
        distinct = [
            later for earlier, later in pairwise(times) if abs(later - earlier) > TRANSITIONS.no_time * duration
        ]
        if len(distinct) <= 2 * group:
            return False
        earlier_span = distinct[-1 - group] - distinct[-1 - 2 * group]
        later_span = distinct[-1] - distinct[-1 - group]
        is_shrinking = later_span < TRANSITIONS.shrinking_span * earlier_span
        gains_little = later_span < TRANSITIONS.short_time * duration or distinct[-1] < distinct[-2]
        return (
            is_shrinking
            and gains_little
            and self._zeno_time < distinct[-1] + TRANSITIONS.zeno_look_ahead * earlier_span
        )

    @cached_property
    def _zeno_time(self) -> float:
        """This is the first time at which the jumps of a simulated run pile up, or ∞."""
        region = self.automaton.region
        starts = region.starts(region.sample(TRANSITIONS.zeno_samples, np.random.default_rng(0), repeated=True))
        end = np.array([float(self.automaton.model.horizon[1])])
        runs = Simulator(self.automaton, starts, end, np.arange(len(starts))).run(self.budget)
        ends = zip(runs.ends.tolist(), runs.endings, strict=True)
        return min((time for time, fate in ends if fate == RunEnd.ZENO), default=np.inf)
