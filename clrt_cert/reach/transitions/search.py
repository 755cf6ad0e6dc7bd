"""Tries at a graph with an ever smaller error, until it is tight and every property has a verdict."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np

from clrt_cert.certificate.encoding import as_members, as_object, encode_verdict
from clrt_cert.expressions.decimals import rounded_down, write_decimal
from clrt_cert.model.model import Model
from clrt_cert.model.schedule import Instant, has_coincidences
from clrt_cert.model.settings import Settings
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.runs import sought
from clrt_cert.reach.initial import frame
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .automaton import Automaton
from .claims import Claim, Undecided, bound_finishes, prove_always, unmet_ending
from .encoding import encode_graph, encode_violation
from .exits import cut_after
from .explorer import Explorer, Halt
from .patches import InitialPatch
from .records import Graph, Violation
from .stages import Policy, first_degree

FOR_A_STAGE = 0.1  # the part of the tolerance that each may add, at first
ROUNDS, SHARPER, LOOSE, WORTH_A_ROUND = 4, 20, 2.5, 0.7
BEGUN = 1e-6  # the part of the horizon that is worth certifying
MORE_PARTING, MORE_STEPS = 3, 4


@dataclass(frozen=True)
class Exploration:
    """All that a try has found. Without `reached`, no time is certified."""

    model: Model
    settings: Settings
    graph: Graph
    reached: Fraction | None
    halt: Halt | None
    error: float  # of the final bounds, relative to their width
    doubts: dict[str, Undecided]
    violated: dict[str, Violation] = field(default_factory=dict)
    restart: Fraction | None = None  # if the graph is closed by returns
    approaches: dict[str, Approach] = field(default_factory=dict)  # of simulations, to the properties in doubt
    limit: Stop | None = None  # Ctrl-C or the time limit, if that kept the search from trying again

    @property
    def is_complete(self) -> bool:
        return self.reached == self.model.horizon[1]

    @property
    def proved(self) -> set[str]:
        return (
            {claim.name for claim in self.model.properties}
            - self.doubts.keys()
            - self.violated.keys()
            - self.outlasting
        )

    @property
    def outlasting(self) -> set[str]:
        """The properties that are to hold beyond the part of an endless horizon that the graph has."""
        always = [claim for claim in self.model.properties if not claim.eventually and self.restart is None]
        return {claim.name for claim in always if claim.during[1] > self.model.horizon[1]}

    @property
    def undecided(self) -> set[str]:
        return self.doubts.keys() - self.violated.keys()

    @property
    def cut_short(self) -> Stop | None:
        return self.halt.stop if self.halt and self.halt.stop.from_outside else self.limit

    @property
    def version(self) -> int:
        """The oldest format that can hold it."""
        of_runs = (violation.version for violation in self.violated.values())
        is_new = has_coincidences(self.model) or self.model.first_mode in self.model.frozen
        return max(self.graph.version, 3 if is_new else 2, *of_runs)

    def is_better_than(self, other: Exploration) -> bool:
        if self.reached is None or other.reached is None or self.is_complete != other.is_complete:
            return self.is_complete or (self.reached is not None and other.reached is None)
        if not self.is_complete:
            return self.reached - other.reached > (self.model.horizon[1] - other.reached) / 20
        return (len(self.doubts), self.error) < (len(other.doubts), other.error)

    def shortened(self, part: float, stop: Stop) -> Exploration:
        """Only its first steps, which have about that part of its price; but enough to get past the start."""
        stages = self.graph.stages
        prices = list(accumulate(stage.price for stage in stages))
        allowed = part * prices[-1]
        begin = float(self.model.horizon[0]) + BEGUN * float(self.model.horizon[1] - self.model.horizon[0])
        needed = int((self.graph.reaches() > begin).argmax())
        count = min(len(stages), max(needed, 1 + bisect_right(prices, allowed)))
        last = stages[count - 1]
        excess = (prices[count - 1] - allowed) / last.price
        steps = max(1, int(len(last.stage_steps) * (1 - excess)))
        if steps < len(last.stage_steps) and last.pace != "due":
            cut_after(last, steps)
        elif count > max(needed, 1):
            count -= 1
        return self.before(count, stop)

    def before(self, stage: int, stop: Stop) -> Exploration:
        """Without that stage and all later ones. The exits that led to them are open again."""
        graph = self.graph.before(stage)
        for one in (one for one in graph.exits if one.returns):
            one.links, one.returns = [], False
        reached = reached_by(self.model, graph)
        late = [
            claim for claim in self.model.properties if claim.eventually or reached is None or reached < claim.during[1]
        ]
        time, discrete_state = (
            float(reached or self.model.horizon[0]),
            self.graph.stages[: stage + 1][-1].scope.discrete_state,
        )
        doubts = self.doubts | {claim.name: Undecided(time, -np.inf) for claim in late}
        halt = Halt(stop, time, discrete_state.mode, discrete_state.jumps)
        return replace(self, graph=graph, reached=reached, halt=halt, doubts=doubts, restart=None)

    def after(self, searches: dict[str, Violation | Approach]) -> Exploration:
        """With the results of those searches for a counterexample."""
        violated = {name: found for name, found in searches.items() if isinstance(found, Violation)}
        approaches = {name: found for name, found in searches.items() if isinstance(found, Approach)}
        return replace(self, violated=self.violated | violated, approaches=self.approaches | approaches)

    def without(self, names: set[str]) -> Exploration:
        """With no verdict on those properties."""
        doubts = {name: Undecided(float(self.model.horizon[0]), -np.inf) for name in names} | self.doubts
        return replace(
            self, doubts=doubts, violated={name: v for name, v in self.violated.items() if name not in names}
        )

    def certificate(self, budget: Budget) -> bytes:
        model = self.model
        members = as_members(
            format="clrt-cert", version=self.version, method="polynomial", model=model.to_dict(), states=model.states
        )
        if (found := frame(model)) is not None:
            members |= as_members(frame=found.tolist())
        if self.reached is not None and not self.is_complete:
            members |= as_members(until=write_decimal(self.reached))
        if model.is_cut:
            members |= as_members(span=write_decimal(model.horizon[1]))
        if self.restart is not None:
            members |= as_members(restart=write_decimal(self.restart))
        if model.frozen:
            ranges = {
                m: {name: list(map(write_decimal, span)) for name, span in own.items()}
                for m, own in model.frozen.items()
            }
            members |= as_members(frozen=ranges)
        verdicts = {claim.name: encode_verdict(claim.name in self.proved) for claim in model.properties}
        verdicts |= {name: encode_violation(violation, budget) for name, violation in self.violated.items()}
        return (
            as_object(members | {"verdicts": as_object(verdicts)} | encode_graph(self.graph, self.proved, budget))
            + b"\n"
        )


def explored(model: Model, settings: Settings, budget: Budget, leniency: float = 1.0) -> Exploration:
    automaton, policy = Automaton(model), Policy(settings, FOR_A_STAGE * settings.tolerance, leniency=leniency)
    claims = [Claim.of(model, claim) for claim in model.properties]
    best = _explored(automaton, policy, claims, budget)
    budget = budget.less(sum(stage.price for stage in best.graph.stages))
    doubtful = [claim for claim in model.properties if claim.name in best.doubts and best.reached is not None]
    best = best.after(
        {claim.name: sought(automaton, claim, best.doubts[claim.name].time, budget) for claim in doubtful}
    )
    claims = [claim for claim in claims if claim.name not in best.violated]
    for _ in range(ROUNDS - 1):
        is_stuck = best.halt is not None and (best.halt.stop.final or best.halt.stop.cause is Cause.ZENO)
        is_loose = best.error > LOOSE * settings.tolerance and not model.inputs and not model.is_endless
        if is_stuck or not (is_loose or best.undecided or best.halt):
            break
        if stop := best.cut_short or budget.spent():
            return replace(best, limit=stop)
        policy = replace(policy, allowed=policy.allowed / SHARPER, parting=policy.parting + MORE_PARTING)
        if best.undecided and model.inputs:  # what they do within a step is known only as an error
            policy = replace(policy, fewest=policy.fewest * MORE_STEPS)
        latest = _explored(automaton, policy, claims, budget)
        latest = replace(latest, violated=best.violated, approaches=best.approaches)
        has_gained = latest.is_better_than(replace(best, error=WORTH_A_ROUND * best.error)) or _is_nearer(latest, best)
        best = replace(latest if latest.is_better_than(best) else best, limit=latest.cut_short)
        if not has_gained:
            break
    return best


def _is_nearer(latest: Exploration, best: Exploration) -> bool:
    """To proving a property."""
    shared = latest.undecided & best.undecided
    return latest.is_complete and any(
        latest.doubts[name].margin > WORTH_A_ROUND * best.doubts[name].margin for name in shared
    )


def _explored(automaton: Automaton, policy: Policy, claims: list[Claim], budget: Budget) -> Exploration:
    explorer = Explorer(automaton, policy, claims, budget, initial_patch(automaton, budget))
    explorer.explore()
    return concluded(explorer)


def initial_patch(automaton: Automaton, budget: Budget) -> InitialPatch:
    region = automaton.region
    degree = first_degree(region.axes.shape[1]) + 1 if region.formulas else 1
    return InitialPatch(region, Instant.of(automaton.model.horizon[0]), degree, budget.rounding_margin)


def concluded(explorer: Explorer) -> Exploration:
    """What its graph shows, up to the first exit that is open."""
    model = explorer.automaton.model
    graph = explorer.graph.at_its_furthest() if explorer.halt else explorer.graph
    reached = reached_by(model, graph)
    error = explorer.budget.enforced(partial(bound_finishes, graph, len(model.variables)))
    if isinstance(error, Stop):
        error = bound_finishes(graph, len(model.variables), nodes=0)
    doubts, limit = doubts_about(explorer.claims, graph, reached, reached == model.horizon[1], explorer.budget)
    return Exploration(model, explorer.policy.settings, graph, reached, explorer.halt, error, doubts, limit=limit)


def doubts_about(
    claims: list[Claim], graph: Graph, reached: Fraction | None, is_complete: bool, budget: Budget
) -> tuple[dict[str, Undecided], Stop | None]:
    """Those that it does not prove; and Ctrl-C or the time limit, if that cut their proofs short."""
    doubts = {claim.name: Undecided(float(claim.window[0]), -np.inf) for claim in claims}

    def prove() -> None:
        for claim in claims:
            if doubt := _doubt_about(claim, graph, reached, is_complete):
                doubts[claim.name] = doubt
            else:
                del doubts[claim.name]

    return doubts, budget.enforced(prove)


def reached_by(model: Model, graph: Graph) -> Fraction | None:
    """A decimal before every exit that is still open."""
    (begin, end), times = model.horizon, [one.patch.earliest for one in (*graph.starts, *graph.exits) if one.is_open]
    if not times:
        return end
    if not np.isfinite(times).all():
        return None
    earliest = min(Fraction(min(times)), Instant.of(end).low)
    gone = rounded_down(earliest - begin - Fraction(1, 10**9) * (end - begin + abs(earliest)), 6)
    return begin + gone if begin + gone > Instant.of(begin).high else None


def _doubt_about(claim: Claim, graph: Graph, reached: Fraction | None, is_complete: bool) -> Undecided | None:
    if not is_complete and (reached is None or claim.is_eventual or reached < claim.window[1]):
        return Undecided(float(claim.window[1] if reached is None else reached), -np.inf)
    return unmet_ending(claim.name, graph) if claim.is_eventual else prove_always(claim, graph)
