"""The page for an auditor, and the card that a notebook shows. All text from a model is escaped."""

from __future__ import annotations

import base64
import shlex
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from clrt_cert import __version__
from clrt_cert.expressions.syntax import Node, parse_condition, parse_expression
from clrt_cert.model.model import Jump, Model
from clrt_cert.results.result import Result, span_of
from clrt_checker.cli import printable
from clrt_checker.format.steps import Slack
from clrt_checker.report.wording import caveat, end_of, endings, listed, show, start_of, time_of
from clrt_checker.rules.hybrid.wording import jumps_in_turn, named
from clrt_checker.rules.inputs.wording import in_turn

from . import mathml
from .plot import figure_bytes, overview
from .run_scene import scene_of

RULES = {
    "exists": "every solution lives through the step, within the a priori enclosure",
    "stretch": "Λ bounds the flow's gradient between the two metrics",
    "radius": "the next set holds the image of this one; with generators, the rule is mixing",
    "tube": "the ellipsoid holds every state during the step",
    "bounds": "each coordinate stays within its stated bounds",
}
RULES_OF_STAGES = {
    "cover": "each cell of the initial set enters a stage",
    "chain": "the segments of a stage follow each other, and recast joins its legs",
    "watch": "on every segment, each jump and each end of a run is refuted, or its runs are followed or reported",
    "landing": "the runs that leave a stage are, after any reset, in the first set of the next",
    "property": "an 'always' property has a positive margin wherever a run may be",
    "eventually": "every run meets such a property within its window, before it can end",
}
ONCE = (
    "The rules initial, chain and cover are confirmed once for each piece, "
    "and recast once for each link between two legs."
)
RESPONSE = "The rule response confirms that each segment allows for all that the inputs can have done by its end."
RETURN = "nothing depends on t, and runs that come back into an earlier set have taken time to do so"
MOST_PLOTS = 12


def text(value: object) -> str:
    return escape(printable(str(value)))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{''.join(f'<th>{title}</th>' for title in header)}</tr>{body}</table>"


def picture(figure: Figure, description: str, dpi: int = 130) -> str:
    data = base64.b64encode(figure_bytes(figure, "png", dpi)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def derivative(name: str) -> str:
    d = '<mi mathvariant="normal">d</mi>'
    gap = '<mspace width="0.17em"></mspace>' if len(name) > 1 else ""  # or the d would be part of the word
    return f"<mfrac><mrow>{d}{gap}{mathml.name(name)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"


def equation(left: str, right: Node) -> str:
    return f'<div class="equation"><math displaystyle="true">{left}<mo>=</mo>{mathml.typeset(right)}</math></div>'


def condition(model: Model, source: str) -> str:
    return f"<math>{mathml.typeset(parse_condition(source, model.names, 'a condition'))}</math>"


def equations(model: Model) -> str:
    """Those that all modes share, each mode's own with its invariant, and the jumps."""
    shared = [name for name in model.variables if not any(name in mode.dynamics for mode in model.modes.values())]
    parts = [equation(derivative(name), model.equation(name)) for name in shared]
    parts += [equation(mathml.name(name), tree) for name, (tree,) in model.scope.named.items()]
    for title, mode in model.modes.items():
        parts.append(f"<h3>Mode {text(title)}{', in which runs start' if title == model.first_mode else ''}</h3>")
        own = [equation(derivative(v), model.equation(v, title)) for v in model.variables if v not in shared]
        parts += own or ["<p>It has no equation of its own.</p>"]
        if mode.invariant:
            parts.append(f"<p>Invariant: {condition(model, mode.invariant)}</p>")
    if model.jumps:
        rows = ([str(number), *jump_cells(model, jump)] for number, jump in enumerate(model.jumps, 1))
        parts += ["<h3>Jumps</h3>", table(["jump", "from", "to", "when", "reset"], rows)]
    return "".join(parts)


def jump_cells(model: Model, jump: Jump) -> list[str]:
    if jump.when:
        when = f"{'at any time or never, while' if jump.optional else 'as soon as'} {condition(model, jump.when)}"
    else:
        given = jump.to_dict()
        times = (
            f"at the start and every {given['every']} before the horizon"
            if jump.every
            else f"at t = {', '.join(given['at'])}"
        )
        when = text(f"optionally {times}" if jump.optional else times)
    values = {name: parse_expression(value, model.names, "a reset") for name, value in jump.reset.items()}
    reset = "<br>".join(f"<math>{mathml.name(v)}<mo>:=</mo>{mathml.typeset(x)}</math>" for v, x in values.items())
    return [text(jump.source or "any mode"), text(jump.target or "the same"), when, reset or "none"]


def warnings(tube: Result) -> str:
    """How runs may fail to last, which limits what is proved."""
    return "".join(f'<p class="banner unknown"><b>{text(line)}</b></p>' for line in endings(tube.theorem))


def standing(tube: Result) -> tuple[str, str]:
    """A style and a headline for the exit status."""
    if tube.exit_status == 4:
        return "violated", "Valid certificate: a property is violated"
    if tube.exit_status == 0 and caveat(tube.theorem):
        return "unknown", text(f"Valid certificate{caveat(tube.theorem)}")
    if tube.exit_status == 3:
        return "unknown", "Valid certificate, but " + ("a property is unknown" if tube.complete else "incomplete")
    return "proved", f"Valid {'certificate for all time' if tube.forever else 'and complete certificate'}" + (
        ": every property is proved" if tube.verdicts else ""
    )


def verdict_table(tube: Result) -> str:
    rows = []
    for claim, checked in zip(tube.model.properties, tube.theorem.model.properties, strict=True):
        verdict, evidence = tube.verdicts[claim.name], "neither proved nor refuted"
        if claim.name in tube.theorem.vacuous:
            evidence = "but only because no run is ever there"
        elif verdict == "proved":
            evidence = f"margin at least {show(tube.margins[claim.name], 'ROUND_FLOOR')}"
        elif found := tube.counterexamples.get(claim.name):
            evidence = text(f"{time_of(found)}, from {start_of(tube.theorem, claim.name)}")
            evidence += "".join(text(f"; {u} = {in_turn(signal)}") for u, signal in found.get("signal", {}).items())
            evidence += (
                text(f"; by {jumps_in_turn(found['jumps'], len(tube.model.modes) > 1)}") if found.get("jumps") else ""
            )
        says = f"<math>{mathml.typeset(tube.model.condition(claim))}</math>"
        if tube.is_staged:
            says = ("eventually " if claim.eventually else "always ") + says
            says += text(f" in the mode {claim.mode!r}") if claim.mode else ""
        rows.append(
            [text(claim.name), says, text(listed(checked.window)), f'<b class="{verdict}">{verdict}</b>', evidence]
        )
    header = ["property", "claim" if tube.is_staged else "always", "during", "verdict", "evidence"]
    return table(header, rows) if rows else "<p>The model has none.</p>"


def tightest_table(tube: Result) -> str:
    findings, segments = tube.theorem.findings, [segment for leg in tube.theorem.legs for segment in leg.segments]

    def row(rule: str, meaning: str, least: Slack) -> list[str]:
        segment = segments[least.segment]
        place = f"{segment.leg.words}, segment {segment.index}" if segment.leg.words else f"segment {segment.index}"
        times = listed(segment.times)
        if tube.is_staged:  # the segment's own may be those of its stage
            times = f"[{tube.segments.t0[least.segment]:.6g}, {tube.segments.t1[least.segment]:.6g}]"
        return [text(rule), meaning, place, times, f"{least.room:.2g}"]

    rows = [row(rule, meaning, findings.slack[rule]) for rule, meaning in RULES.items()]
    for name, least in findings.margins.items():
        if name in tube.margins:
            rows.append(row(f"property {name}", "the property's margin is positive", least))
    return table(["rule", "what it confirms", "tightest at", "times", "room"], rows)


def other_rules(tube: Result) -> str:
    """Those that have no tightest segment."""
    theorem = tube.theorem
    if not theorem.runs:
        response = f" {RESPONSE}" if theorem.response else ""
        return f'<p class="note">{ONCE}{response}</p>'
    meanings = RULES_OF_STAGES | ({"return": RETURN} if tube.forever else {})
    rules = table(["rule", "what it confirms"], ([rule, text(meaning)] for rule, meaning in meanings.items()))
    count = len(theorem.runs.graph.stages)
    graph = f"A stage follows runs from one event to the next. This certificate has {count}, and these rules join them."
    return f"<h2>The rules for stages</h2><p>{graph}</p>{rules}"


def never_left(tube: Result) -> str:
    theorem = tube.theorem
    if not (theorem.runs and theorem.runs.departures and tube.summary["final_bounds"]):
        return ""
    bounds = tube.hull(during=(theorem.end, "inf")).tolist()
    rows = (
        [text(v), show(low, "ROUND_FLOOR"), show(high, "ROUND_CEILING")]
        for v, (low, high) in zip(tube.variables, bounds, strict=True)
    )
    count = int(theorem.runs.in_stages(theorem.runs.recurrent).sum())
    says = f"Runs come back to {count} of the segments again and again. "
    says += f"From t = {end_of(theorem)} on, all are within these sharp bounds."
    return f"<h2>The set that is never left</h2><p>{says}</p>{table(['variable', 'lowest', 'highest'], rows)}"


def report(tube: Result, file_name: str) -> str:
    model, scene, (style, headline) = tube.model, scene_of(tube), standing(tube)
    plots = picture(overview(scene, against_time=tube.variables[:MOST_PLOTS]), "The variables against time")
    if len(tube.variables) > 1:
        plots += picture(overview(scene, phase=tube.variables[:2]), "The tube in the plane of the first two variables")
    name = Path(file_name).name
    name = shlex.quote(f"./{name}" if name.startswith("-") else name)
    packed = file_name.endswith(".gz")
    return Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=text(model.name),
        style=style,
        headline=headline,
        warnings=warnings(tube),
        equations=equations(model),
        region="coloured region holds every run" if tube.is_staged else "blue region holds every solution",
        other_rules=other_rules(tube),
        theorem=escape(str(tube)),
        verdicts=verdict_table(tube),
        plots=plots,
        never_left=never_left(tube),
        tightest=tightest_table(tube),
        sha256=tube.sha256,
        digest=text(f"gzip -dc {name} | sha256sum" if packed else f"sha256sum {name}"),
        file=text(name),
        version=__version__,
    )


def notebook_card(tube: Result) -> str:
    facts = f"{tube.summary['segments']} segments from {span_of(tube)}"
    if tube.model.modes:
        facts += text(f", in {named(tube.summary['modes'])}")
    plot = picture(overview(scene_of(tube), against_time=tube.variables[:3]), "The variables against time", 72)
    verdicts = verdict_table(tube) if tube.verdicts else ""
    opening = f"<p><b>{text(tube.model.name)}</b>. {standing(tube)[1]}; {facts}.</p>"
    return f"<div>{opening}{warnings(tube)}{verdicts}{plot}</div>"
