"""An `Automaton` is a model that is ready to be run: its modes are compiled on demand, and its timed jumps ordered."""

from fractions import Fraction
from functools import cache, cached_property, partial
from typing import NamedTuple

from .compiling import compile_stage
from .guards import Guards
from .model import Model
from .region import Region, initial_region
from .schedule import Instant, schedule


class Automaton:
    """`guards(mode)` and `field(modes, is_paced)` compile a mode once. `n` is the number of states.

    The automaton of a counterexample stops at that `end`, and has the `changes` of its signal among its instants.
    """

    def __init__(self, model: Model, end: Fraction | None = None, changes: tuple[Fraction, ...] = ()) -> None:
        self.model = model
        self.instants = schedule(model, end, changes)
        self.n = len(model.states)
        self.duration = float(model.horizon[1] - model.horizon[0])
        self.guards = cache(partial(Guards, model))
        self.field = cache(partial(compile_stage, model))
        self.has_returns = False  # if so, the last instant finishes no run
        self.stops_once_met = False  # in a counterexample: if so, a run is followed only until it breaks `always`
        self.is_cut = end is not None and (model.is_cut or self.instants[-1] != Instant.of(model.horizon[1]))
        self.has_clocks = any(mode.invariant for mode in model.modes.values())  # only an invariant needs them

    @cached_property
    def region(self) -> Region:
        """This is the initial set."""
        return initial_region(self.model)


class DiscreteState(NamedTuple):
    """The discrete state of a run is its mode, and how far it has come in the schedule of timed jumps."""

    mode: str
    phase: int = 0  # the index of the next instant
    pending: tuple[int, ...] = ()  # timed jumps that are still to come at that instant
    jumps: int = 0  # the least number that it has taken


def after_jump(automaton: Automaton, now: DiscreteState, index: int) -> DiscreteState:
    """Return the discrete state after that jump. An instant has passed once none of its jumps is still pending."""
    jumps = automaton.model.jumps
    target = jumps[index].target or now.mode
    due = now.pending or (automaton.instants[now.phase].due if jumps[index].when is None else ())
    pending = tuple(i for i in due if i != index and jumps[i].leaves(now.mode) and jumps[i].leaves(target))
    phase = now.phase + 1 if due and not pending else now.phase
    return DiscreteState(target, phase, pending, now.jumps + 1)
