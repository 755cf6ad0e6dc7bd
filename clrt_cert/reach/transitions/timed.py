"""A stage whose runs all begin at one time and flow to one instant.

It is like a piece of a plain ODE, and gets the same error control: its errors are forecast through the timed jumps
that are to come, its degree may change on the way, and it may end early so that its set can be split.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np

from clrt_cert.certificate.flowpipe import StageFlowpipe
from clrt_cert.certificate.properties import Claim
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.stepper import StepOptions
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.logic import ALWAYS, both
from clrt_cert.model.model import Model
from clrt_cert.model.region import Region
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.dependence import Map, linear_axes
from clrt_cert.reach.control.error_budget import ErrorGoal
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.heuristics import GOALS
from clrt_cert.reach.control.problem import Flow, FlowProblem, Guidance
from clrt_cert.reach.control.shapes import Shaper, options_of
from clrt_cert.reach.control.stiffness import Stiffness
from clrt_cert.reach.control.tuning import MAX_GENERATORS, first_options, generators_for, terms_of
from clrt_cert.reach.initial import StartNotEnclosed
from clrt_cert.runtime.budget import Budget

from .fitting import Fit
from .guidance import Origin, TimedGuidance
from .heuristics import STAGES
from .images import JumpImage
from .itinerary import Itinerary
from .landing import TimeRescaling, first_set
from .patches import InitialPatch, Patch
from .policy import Policy

TIME_ROWS = 3  # that the proof of a property mentions: the time less the instant, and less each end of the window


@dataclass(frozen=True)
class StageScenario:
    """What error control knows of the analysis, in a stage. The region is that of its origin."""

    automaton: Automaton
    settings: Settings
    field: Field
    region: Region
    begin: Fraction  # of the stage
    outline: Region | None = None  # of its first set, if that is not the region
    later_maps: Sequence[Map] = ()
    constraint_rows: int = 0

    @property
    def model(self) -> Model:
        return self.automaton.model

    @property
    def duration(self) -> float:
        return self.automaton.duration

    @property
    def claims(self) -> Mapping[str, Claim]:
        return claims_of(self.automaton)

    @cached_property
    def stiffness(self) -> Stiffness:
        """It is judged as if the mode lasted to the horizon, as the steps of all later stages count too."""
        return Stiffness(self.field, self.outline or self.region, (self.begin, self.model.horizon[1]), self.settings)


@dataclass(frozen=True)
class Landing:
    """The first set of a stage in some monomials, with the weights of the sum lemma for the links into it."""

    image: JumpImage
    states: ReachSet
    weights: Array


@lru_cache(maxsize=8)
def claims_of(automaton: Automaton) -> dict[str, Claim]:
    """The conditions of all the model's properties."""
    model = automaton.model
    windows = {one.name: (one.during[0], min(one.during[1], model.horizon[1])) for one in model.properties}
    return {one.name: Claim(one.name, compile_condition(model, one), windows[one.name]) for one in model.properties}


itinerary_of = lru_cache(maxsize=16)(Itinerary)


class TimedStage:
    """It poses the flow problem of one such stage. `usual` is the image that a stage with a local goal would have."""

    def __init__(
        self, automaton: Automaton, policy: Policy, fit: Fit, usual: JumpImage, pace: TimeRescaling, budget: Budget
    ) -> None:
        self.automaton = automaton
        self.policy = policy
        self.settings = policy.timed_settings
        self.fit = fit
        self.pace = pace
        self.budget = budget
        self._arrival = fit.arrival
        self._is_initial = isinstance(fit.exits[0].patch, InitialPatch)
        self._usual = usual
        self._landings: dict[Shape, Landing] = {}
        self.guidance = self._known_guidance() or self._new_guidance()
        if self.guidance.axes is None:
            self.guidance = self._with_axes(self.guidance)

    def problem(self, may_split: bool) -> FlowProblem:
        """What `post` is to do."""
        guidance = self.guidance
        control = replace(guidance.control, may_split=may_split, rounding_margin=self.budget.rounding_margin)
        inherited = None if self._is_initial else self.landing(self._inherited_shape).states
        if inherited and control.options is None:
            model = self.automaton.model
            region = guidance.origin.region.restricted(guidance.cell)
            first = first_options(self.scenario, region, model.horizon, self.settings, bool(model.properties))
            control = replace(
                control, options=replace(options_of(inherited, 0, first), fewest_steps=self.policy.fewest_steps)
            )
        if inherited and self.scenario.stiffness.shows_at_once:
            control = replace(control, is_stiff=True)
        always, eventual = self._claims()
        return FlowProblem(
            scenario=self.scenario,
            span=(self.pace.begin, self.pace.end),
            first_set=lambda shape, _: self.landing(shape).states,
            new_flowpipe=partial(StageFlowpipe, always if self._is_unconstrained else []),
            goal=lambda: self._forecast,
            inherited=inherited,
            guidance=control,
            cell=guidance.cell,
            claims=always,
            eventual=eventual,
            first_step=self._arrival.lineage.step,
            steps_before=guidance.steps,
            pieces=2 ** len(guidance.cell),
            is_stage=True,
            fewest_steps=self.policy.fewest_steps,
            may_go_back=self.policy.may_go_back,
        )

    def landing(self, shape: Shape) -> Landing:
        """Writes the runs of the arrival in those monomials. Any further generators begin empty."""
        if shape not in self._landings:
            assert self.guidance.axes is not None
            axes = (*self.guidance.axes, *(None for _ in shape.grades))[: len(shape.grades)]
            _, own_error = self._arrival.image(self.fit.exits[0])[0].ball_and_box()
            image = self.fit.in_shape(shape, axes, STAGES.landing_digits * own_error / terms_of(shape))
            instant = self.automaton.instants[self._arrival.discrete_state.phase]
            found = first_set(image, self.pace, instant, self.budget.rounding_margin, is_sharp=True)
            if found is None:
                raise StartNotEnclosed
            states, weights = found
            self._landings[shape] = Landing(image, replace(states, padding=self._padding(shape, axes)), weights)
        return self._landings[shape]

    def shared_steps(self, flow: Flow) -> int:
        """Counts the steps that the halves of the set should keep.

        An absorbed error would cost them further axes. So unless that takes long, they go back to before it.
        """
        failures = [undecided.since for undecided in flow.flowpipe.undecided.values() if undecided.central > 0]
        proved_until = min(failures, default=self.pace.end)
        count = min(flow.split.shareable, sum(step.t1 <= proved_until for step in flow.flowpipe))
        first = next((index for index in range(count) if flow.flowpipe[index].start.absorbed), count)
        if first == count:
            return count
        since, until = (self._forecast.progress(float(flow.flowpipe[index].t1)) for index in (first, count - 1))
        return first if until - since < STAGES.retaken * (1 - until) else count

    def _padding(self, shape: Shape, axes: tuple[int | None, ...]) -> Array | None:
        """The part of each generator that no solution needs, which error control goes on counting."""
        old = self.fit.start
        if old.padding is None or not shape.generators:
            return None
        return np.array([0.0 if axis is None else old.padding[axis - old.axes] for axis in axes[-shape.generators :]])

    @cached_property
    def scenario(self) -> StageScenario:
        """What error control knows of the analysis."""
        origin = self.guidance.origin
        mode = self._arrival.discrete_state.mode
        return StageScenario(
            automaton=self.automaton,
            settings=self.settings,
            field=self.automaton.field((mode,), False),
            region=origin.region,
            begin=self.pace.begin,
            outline=None if self._is_initial else _outline(self._usual),
            later_maps=itinerary_of(self.automaton, origin).maps,
            constraint_rows=2 * (TIME_ROWS + len(self.automaton.guards(mode).outputs)) + 1,
        )

    @cached_property
    def _forecast(self) -> ErrorForecast:
        origin = self.guidance.origin
        itinerary = itinerary_of(self.automaton, origin)
        if self.guidance.cell not in itinerary.forecasts:
            simulation = partial(itinerary.simulated, budget=self.budget)
            forecast = ErrorForecast(self.scenario, self.guidance.cell, self.budget, simulation)
            itinerary.remember(self.guidance.cell, forecast)
        index = itinerary.index_of(self._arrival.discrete_state)
        assert index is not None
        return itinerary.forecasts[self.guidance.cell].for_stage(index)

    def _claims(self) -> tuple[list[Claim], list[Claim]]:
        """Those of the `always` properties of this mode, and of the `eventually` ones that are not yet met."""
        claims = claims_of(self.automaton)
        mode = self._arrival.discrete_state.mode
        properties = [one for one in self.automaton.model.properties if one.mode in (None, mode)]
        always = [claims[one.name] for one in properties if not one.is_eventual]
        eventual = [claims[one.name] for one in properties if one.is_eventual and one.name not in self._arrival.met]
        return always, eventual

    @property
    def _is_unconstrained(self) -> bool:
        """Whether every state of its sets may be that of a run, so that a property must hold on all of them."""
        guards = self.automaton.guards(self._arrival.discrete_state.mode)
        return both(guards.invariant, guards.living) == ALWAYS

    def _known_guidance(self) -> TimedGuidance | None:
        """That of the earlier stages, if the runs have kept to the itinerary of its origin."""
        known = self._arrival.lineage.guidance
        if known and itinerary_of(self.automaton, known.origin).index_of(self._arrival.discrete_state) is not None:
            return known
        return None

    def _new_guidance(self) -> TimedGuidance:
        patch = self.fit.exits[0].patch
        time = float(self.pace.begin)
        now = self._arrival.discrete_state
        control = Guidance(first_goal=self.policy.goal, is_strict=self.policy.goal is not None)
        if self._is_initial:
            origin = Origin(self.automaton.region, time, now)
            return TimedGuidance(origin, patch.cell, control, axes=tuple(range(origin.axes)))
        return TimedGuidance(Origin(_outline(self._usual), time, now), (), control, axes=self._usual.gaps[0].link.axes)

    @property
    def _inherited_shape(self) -> Shape:
        """The monomials of the exit, on the axes that are kept."""
        axes = self.guidance.axes
        assert axes is not None
        if not self.guidance.steps:  # the origin is here
            return self._usual.basis.shape
        old = self.fit.start.shape
        like = [len(old.grades) - 1 if axis is None else axis for axis in axes]  # an empty generator is like the last
        linear = tuple(place for place, axis in enumerate(like) if axis in old.linear)
        generators = sum(axis >= self.fit.start.axes for axis in like) if old.generators else 0
        return Shape(tuple(old.grades[axis] for axis in like), old.degree, linear, generators)

    def _with_axes(self, guidance: TimedGuidance) -> TimedGuidance:
        """Chooses the axes: those of the origin, then those that carry errors, and then the generators.

        An absorbed error depends on ξ, which no first set of a stage can say but by further axes. Those whose loss to
        a box would hardly matter are left out.
        """
        old = self.fit.start
        own = range(guidance.origin.axes)
        candidates = [*range(len(own), old.axes), *range(old.kept_axes, len(old.shape.grades))]
        of_errors: list[int] = []
        if candidates:
            sizes = abs(self.fit.mean[:-1]) @ (old.basis.exponents[:, candidates] > 0)
            costs = self._forecast.weights(float(self.pace.begin)) @ sizes
            goal = guidance.control.goal or self.policy.goal or GOALS.of_tolerance * self.settings.tolerance
            goal = ErrorGoal(goal).at(self._forecast, float(self.pace.begin))
            cheapest = np.argsort(costs)
            needed = cheapest[np.cumsum(costs[cheapest]) > STAGES.released * goal]
            of_errors = sorted(candidates[place] for place in needed[-STAGES.error_axes_per_state * self.automaton.n :])
        generators = self._generators()
        control = guidance.control
        if control.options:
            options = _with_error_axes(control.options, len(own), old.shape, of_errors)
            options = self._for_new_mode(options, guidance.origin)
            control = replace(control, options=replace(options, generators=max(options.generators, len(generators))))
        return replace(guidance, control=control, axes=(*own, *of_errors, *generators))

    def _for_new_mode(self, options: StepOptions, origin: Origin) -> StepOptions:
        """An axis that did not bend in the last mode may in this one. That shows only if it has terms of degree 2."""
        last = self.fit.exits[0].patch
        assert isinstance(last, Patch)
        if last.monitor.mode == self._arrival.discrete_state.mode:
            return options
        scenario = self.scenario
        additive = linear_axes(scenario.field, origin.region, scenario.later_maps).additive
        shape = options.shape
        grades = (
            min(grade, max(1, shape.degree // 2)) if axis < origin.axes and axis not in additive else grade
            for axis, grade in enumerate(shape.grades)
        )
        richer = replace(options, shape=replace(shape, grades=tuple(grades)))
        return richer if Shaper(scenario).is_affordable(richer) else options

    def _generators(self) -> list[int | None]:
        """For each new one, the old. The first must begin empty, so a few more are made, or the least are left out."""
        old = self.fit.start
        count = old.shape.generators
        if not count:
            return []
        inputs = len(self.automaton.model.inputs)
        reserved = 3 * inputs
        used = [axis for axis in range(old.axes, old.kept_axes) if self.fit.influence[axis] > 0]
        most = min(MAX_GENERATORS, 2 * generators_for(inputs, self.automaton.n))
        count = max(count, min(reserved + len(used), most))
        carried = sorted(used, key=lambda axis: -self.fit.influence[axis])[: count - reserved]
        return [*(None for _ in range(count - len(carried))), *sorted(carried)]


def _with_error_axes(options: StepOptions, own: int, old: Shape, of_errors: list[int]) -> StepOptions:
    """Options for the first `own` axes of their shape and those of the old shape, which keep their degree in ξ."""
    shape = options.shape.first(own)
    if of_errors:
        grades = tuple(max(1, old.grades[axis] * shape.degree // old.degree) for axis in of_errors)
        shape = Shape(shape.grades + grades, shape.degree, tuple(range(own, own + len(grades))))
    return replace(options, shape=shape)


def _outline(image: JumpImage) -> Region:
    """The affine part of its states in ξ."""
    states = image.centre[:-1]
    axes = states[:, [image.basis.unit[axis] for axis in range(image.axes)]]
    return Region(states[:, 0], axes, image.basis.ball, np.zeros(len(states)))
