"""The rule 'counterexample' for tracks: there is a run from the start, and it breaks the property.

The tracks hold every run that the signal and their choices leave. There is such a run, and all of them break it.
"""

from dataclasses import replace

from ... import rules
from ...arithmetic.interval import Array
from ...cost.work import Meter
from ...errors import Place, located, require
from ...format.certificate import Record
from ...problem.model import Property
from ..hybrid import cost
from ..hybrid.automaton import Automaton
from ..hybrid.violations import read_violation
from .moves import Origin
from .replay import Replay, replayed


def check_tracks(automaton: Automaton, claim: Property, verdict: Record, meter: Meter) -> tuple[Array, list[Record]]:
    """The tracks of that verdict break the property. The result has their start and their jumps."""
    model = automaton.model
    meter.charge(cost.of_automaton(model, model.data, {"stages": []}, verdict["time"]))
    with located(Place.of_counterexample(claim.name)):
        goal, region = read_violation(automaton, claim, verdict, meter)
        if not claim.is_temporal:  # the facts against a formula have their own texts
            goal = replace(goal, claims=[replace(goal.claims[0], text=negated_text(automaton, claim.text))])
        cell = {"cell": [], "tracks": verdict["run"]["tracks"]}
        origin = Origin.of(model, region)
        report = replayed(Replay(goal, origin, verdict["run"]["programs"], {}, [cell], 0, meter.limit - meter.total))
        meter.charge(report.work)
        lasts = all(ending.cause == "finish" for ending in report.endings)
        require(lasts or goal.stops_once_met, "counterexample", "the run may end too early")
    return region.origin.mid, report.taken


def negated_text(automaton: Automaton, text: str) -> str:
    """The result is a condition whose margin is the negative of that one's."""
    formulas = rules.temporal.formula
    (opposite,) = formulas.negated(formulas.FormulaParser(text, automaton.model.scope).whole()).conditions
    return opposite
