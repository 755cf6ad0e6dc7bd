"""This names the rules beyond the core on which a theorem rests. It is not loaded unless one of those is."""

from typing import TYPE_CHECKING

from ..format.certificate import Segment
from ..problem.model import Dynamics

if TYPE_CHECKING:
    from ..theorem import Theorem

OF_EVERY_GRAPH = ("facts", "guards", "automaton", "stages", "events", "patches", "landing", "jumps", "claims", "graph")


def kinds_of(theorem: "Theorem") -> list[str]:
    """The result has the further kinds of rule that the model and the tube call for, in the order of their folders."""
    model = theorem.model
    temporal = ["temporal"] if any(claim.is_temporal for claim in model.properties) else []
    if not theorem.legs:
        return [*temporal, "hybrid", "zonotope", *(["networks"] if model.scope.networks else [])]
    graphs = theorem.runs.graphs if theorem.runs else []
    tapes = [model.rough_field, *(claim.rough for claim in model.properties)]
    witnesses = [segment.record["witness"] for segment in segments_in(theorem)]
    is_used = {
        "formulas": model.formulas or model.scope.has_irrationals or not model.horizon.first.is_decimal,
        "kinks": graphs or any(tape.has_kinks for tape in tapes) or any("property_weights" in one for one in witnesses),
        "inputs": any(field.is_forced for field in fields_of(theorem)),
        "recast": has_recasts(theorem),
        "stiff": any("stiff" in witness or witness["kind"] == "box" for witness in witnesses),
        "temporal": temporal,
        "hybrid": graphs,
    }
    return [kind for kind in is_used if is_used[kind]]


def modules_of(theorem: "Theorem") -> list[str]:
    """The result is the key `modules` of a summary, which is finer. README.md gives the file for each of its names."""
    model = theorem.model
    if not theorem.legs:
        return ["zonotope", "networks"] if model.scope.networks else ["zonotope"]
    fields = fields_of(theorem)
    has_kinks = theorem.runs or model.smooth.kinds or any(claim.rough.has_kinks for claim in model.properties)
    stiff = {segment.form.stiff for segment in segments_in(theorem) if segment.form.stiff.order}
    has_frames = any(step.blocks for step in stiff)
    is_used = {
        "smoothing": has_kinks,
        "kinks": has_kinks,
        "inputs": any(field.inputs for field in fields),
        "forcing": any(field.is_forced for field in fields),
        "response": theorem.response,
        "mixing": any(leg.first.shape.generators for leg in theorem.legs),
        "recast": has_recasts(theorem),
        "parts": has_frames,
        "comparison": stiff,
        "given": stiff,
        "frames": has_frames,
        "steady": any(not step.blocks for step in stiff),
    }
    if runs := theorem.runs:
        is_used |= dict.fromkeys(OF_EVERY_GRAPH, True) | {
            "counting": model.max_jumps is not None,
            "piling": any(
                graph.may_pile_up and any(one.is_eventual for one in graph.goal.claims) for graph in runs.graphs
            ),
            "clocks": any(stage.clocks is not None for graph in runs.graphs for stage in graph.stages),
            "returns": runs.forever or bool(runs.goal.automaton.frozen),
            "violations": bool(runs.counterexamples),
        }
    return [name for name in is_used if is_used[name]]


def fields_of(theorem: "Theorem") -> list[Dynamics]:
    """The result has the model's field, or those of all stages."""
    if theorem.runs is None:
        return [theorem.model]
    return [field for graph in theorem.runs.graphs for field in graph.goal.automaton.fields.values()]


def segments_in(theorem: "Theorem") -> list[Segment]:
    """The result has the segments of the tube, and of any response."""
    legs = [*theorem.legs, theorem.response.leg] if theorem.response else theorem.legs
    return [segment for leg in legs for segment in leg.segments]


def has_recasts(theorem: "Theorem") -> bool:
    """This tells whether a piece or a stage has several legs."""
    if theorem.runs:
        return bool(theorem.runs.graphs[0].recasts)
    return any(len(piece.legs) > 1 for piece in theorem.pieces)
