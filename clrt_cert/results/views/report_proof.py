"""These are the parts of the report for an auditor of the proof: what is trusted, the theorem, and the rules."""

from html import escape

from clrt_cert.results.result import Result
from clrt_checker.api import wording
from clrt_checker.cli import printable

from .markup import bullets, counted, note, table, text

KINDS = {
    "formulas": "constants and starts that are given by formulas",
    "kinks": "abs, min, max and roots",
    "inputs": "inputs",
    "recast": "splitting and merging sets",
    "stiff": "stiff steps",
    "temporal": "temporal formulas",
    "hybrid": "modes, jumps, 'eventually' and unbounded time",
    "zonotope": "zonotopes",
    "networks": "neural networks",
}
RULES_OF_SEGMENTS = {
    "exists": "every solution lives through the step, within a bound that the certificate states",
    "stretch": "the step spreads nearby solutions apart by no more than the stated factor",
    "radius": "the set at the end of the step holds all that the set at its start leads to",
    "tube": "the segment's ellipsoid holds every state during the step",
    "bounds": "each variable stays within the segment's stated bounds",
}
RULES_OF_PIECES = {
    "cover": "the pieces into which the initial set is split leave none of it out",
    "initial": "the first set of each piece holds all of its starts",
    "chain": "the segments follow each other with no gap in time",
}
RULES_OF_STAGES = {
    "cover": "each cell of the initial set enters a stage",
    "chain": "the segments of a stage follow each other with no gap in time",
    "watch": "on every segment, each jump and each end of a run is refuted, or its runs are followed or reported",
    "landing": "the runs that leave a stage are, after any reset, in the first set of the next",
}
RULES_OF_ZONOTOPES = {
    "cover": "the cells into which the initial set is split leave none of it out",
    "program": "the terms that are relaxed add up to the model's own expressions",
    "relaxation": "in each step, each nonlinear term is within its stated error of a line",
    "events": "each jump that a run may take is followed, until the run is at the horizon or is reported to end",
}
OTHER_RULES = {
    "recast": "where a set is split, merged or written anew, the new set holds the old one",
    "response": "each segment allows for all that the inputs can have done by its end",
    "eventually": "every run meets such a requirement within its window, before it can end",
    "formula": "the times at which the conditions of a temporal formula surely hold imply its verdict",
    "network": "each call of a network is within its stated error of a linear function, by a bound on each layer",
    "return": "nothing depends on t, and runs that come back into an earlier set have taken time to do so",
    "counterexample": "the run that is given starts in the initial set, and breaks its requirement",
}


def trusted(tube: Result) -> str:
    """The result says what one must trust to believe the verdicts, and what one need not."""
    kinds, _ = tube.theorem.rests_on
    further = "; ".join(f"<code>rules/{kind}</code> for {KINDS[kind]}" for kind in kinds)
    rules = f"its core, and {further}" if kinds else "only its core"
    items = [
        "<b>The model.</b> The proof is about the equations. You must judge whether they fit the real system.",
        f"<b>The checker</b>, which shares no code with the program that found the proof. This proof needs {rules}.",
        "<b>What the checker runs on:</b> Python, jsonschema, IEEE 754 arithmetic in numpy, and mpmath's functions.",
    ]
    if tube.has_notation:
        items.append("<b>The expansion of the notation</b> into the checker's language. The theorem below shows it.")
    if tube.model.networks:
        items.append(
            "<b>That the networks are yours, and that their rounding does no harm.</b> The proof takes them in real "
            "arithmetic. <code>clrt-cert check --model</code> compares their weights with those of your files."
        )
    others = (
        "The program that found the proof is not trusted, and no verdict rests on a simulation. The sharp ranges and "
        "the pictures on this page use the checker's arithmetic, but also code that is no part of the checker."
    )
    return bullets(items) + note(others)


def theorem(tube: Result) -> str:
    """The result is the checker's own statement, with its terms explained."""
    says = "This is what <code>clrt-check</code> prints. Each of its sets belongs to one segment of the tube."
    if tube.summary["lyapunov_bound"] is not None:
        says += (
            " The Lyapunov exponent is the mean rate, per unit of time, at which nearby solutions may draw apart."
            " If its bound is negative, they draw together. No verdict rests on it."
        )
    lines = "\n".join(map(printable, wording.sentences(tube.theorem)))
    return f"<pre>{escape(lines)}</pre>{note(says)}"


def rules(tube: Result) -> str:
    """The result lists the rules that the certificate has passed, each with its tightest segment if it has one."""
    findings = tube.theorem.findings
    tightest = {(rule, meaning): findings.slack[rule] for rule, meaning in RULES_OF_SEGMENTS.items() if findings.slack}
    for name in tube.theorem.margins:
        tightest[f"property {name}", "the requirement's margin is positive"] = findings.margins[name]
    rows = []
    for (rule, meaning), least in tightest.items():
        held = tube.theorem.segments[least.segment]
        place = f"cell {held.pieces[0]}, segment {least.segment}"
        if held.stored:
            place = ", ".join(filter(None, [held.segment.leg.words, f"segment {held.segment.index}"]))
        first, last = held.window
        rows.append([text(rule), meaning, place, f"{first:.6g} to {last:.6g}", f"{least.room:.2g}"])
    room = (
        "The room is the share of a stated bound that the checker did not need, at the segment where that is least. "
        "For a requirement it is the margin. Little room is normal and no sign of risk: the certificate claims as much "
        "as can be proved."
    )
    of_segments = table(["rule", "what it confirms", "tightest at", "times", "room"], rows) + note(room)
    others = table(
        ["rule", "what it confirms"], ([rule, text(meaning)] for rule, meaning in _other_rules(tube).items())
    )
    joining = f"<p>These rules join the segments into a proof.</p>{others}"
    return f"<p>{_structure(tube)} These rules hold on every segment.</p>{of_segments}{joining}"


def _structure(tube: Result) -> str:
    if tube.has_zonotopes:
        return f"The initial set is followed in {counted(len(tube.summary['pieces']), 'cell')}, each as a zonotope."
    if tube.is_staged:
        stages = counted(tube.summary["stages"], "stage")
        return f"The certificate has {stages}, each of which follows runs from one event to the next."
    pieces = counted(len(tube.theorem.pieces), "piece")
    return f"The initial set is followed in {pieces}. A leg is a chain of segments."


def _other_rules(tube: Result) -> dict[str, str]:
    kinds, _ = tube.theorem.rests_on
    is_used = {
        "recast": "recast" in kinds,
        "response": tube.theorem.response is not None,
        "eventually": any(claim.is_eventual and claim.name in tube.margins for claim in tube.model.properties),
        "formula": "temporal" in kinds,
        "network": "networks" in kinds,
        "return": tube.forever,
        "counterexample": bool(tube.counterexamples),
    }
    used = {rule: meaning for rule, meaning in OTHER_RULES.items() if is_used[rule]}
    if tube.has_zonotopes:
        return RULES_OF_ZONOTOPES | used
    return (RULES_OF_STAGES if tube.is_staged else RULES_OF_PIECES) | used
