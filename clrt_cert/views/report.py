"""The page for an auditor, and the card that a notebook shows. All text from a model is escaped."""

from __future__ import annotations

import base64
import shlex
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from clrt_checker.cli import printable
from clrt_checker.steps import Slack
from clrt_checker.wording import in_turn, listed, show, start_of

from .. import __version__
from ..result import Result
from ..syntax import Node
from . import mathml
from .plot import figure_bytes, overview
from .scene import Scene

RULES = {
    "exists": "every solution lives through the step, within the a priori enclosure",
    "stretch": "Λ bounds the flow's gradient between the two metrics",
    "radius": "the next set holds the image of this one; with generators, the rule is mixing",
    "tube": "the ellipsoid holds every state during the step",
    "bounds": "each coordinate stays within its stated bounds",
}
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
    return f"<mfrac><mrow>{d}{mathml.name(name)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"


def equation(left: str, right: Node) -> str:
    return f'<div class="equation"><math displaystyle="true">{left}<mo>=</mo>{mathml.typeset(right)}</math></div>'


def standing(tube: Result) -> tuple[str, str]:
    """A style and a headline for the exit status."""
    if tube.exit_status == 4:
        return "violated", "Valid certificate: a property is violated"
    if tube.exit_status == 3:
        return "unknown", "Valid certificate, but " + ("a property is unknown" if tube.complete else "incomplete")
    return "proved", "Valid and complete certificate" + (": every property is proved" if tube.verdicts else "")


def verdict_table(tube: Result) -> str:
    rows = []
    for claim, checked in zip(tube.model.properties, tube.theorem.model.properties, strict=True):
        verdict, evidence = tube.verdicts[claim.name], "neither proved nor refuted"
        if verdict == "proved":
            evidence = f"margin at least {show(tube.margins[claim.name], 'ROUND_FLOOR')}"
        elif found := tube.counterexamples.get(claim.name):
            evidence = text(f"at t = {found['time']}, from {start_of(tube.theorem, claim.name)}")
            evidence += "".join(text(f"; {u} = {in_turn(signal)}") for u, signal in found.get("signal", {}).items())
        condition = f"<math>{mathml.typeset(tube.model.condition(claim))}</math>"
        rows.append(
            [text(claim.name), condition, text(listed(checked.window)), f'<b class="{verdict}">{verdict}</b>', evidence]
        )
    return (
        table(["property", "always", "during", "verdict", "evidence"], rows) if rows else "<p>The model has none.</p>"
    )


def tightest_table(tube: Result) -> str:
    findings, segments = tube.theorem.findings, [segment for leg in tube.theorem.legs for segment in leg.segments]

    def row(rule: str, meaning: str, least: Slack) -> list[str]:
        segment = segments[least.segment]
        place = f"{segment.leg}, segment {segment.index}" if segment.leg else f"segment {segment.index}"
        return [text(rule), meaning, place, listed(segment.times), f"{least.room:.2g}"]

    rows = [row(rule, meaning, findings.slack[rule]) for rule, meaning in RULES.items()]
    for name, least in findings.margins.items():
        rows.append(row(f"property {name}", "the property's margin is positive", least))
    return table(["rule", "what it confirms", "tightest at", "times", "room"], rows)


def report(tube: Result, file_name: str) -> str:
    model, scene, (style, headline) = tube.model, Scene(tube), standing(tube)
    equations = "".join(equation(derivative(name), model.equation(name)) for name in model.variables)
    equations += "".join(equation(mathml.name(name), tree) for name, (tree,) in model.scope.named.items())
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
        equations=equations,
        theorem=escape(str(tube)),
        verdicts=verdict_table(tube),
        plots=plots,
        tightest=tightest_table(tube),
        sha256=tube.sha256,
        digest=text(f"gzip -dc {name} | sha256sum" if packed else f"sha256sum {name}"),
        file=text(name),
        version=__version__,
    )


def notebook_card(tube: Result) -> str:
    facts = f"{tube.summary['segments']} segments from t = {tube.time[0]:g} to {tube.time[1]:g}"
    plot = picture(overview(Scene(tube), against_time=tube.variables[:3]), "The variables against time", 72)
    verdicts = verdict_table(tube) if tube.verdicts else ""
    return f"<div><p><b>{text(tube.model.name)}</b>. {standing(tube)[1]}; {facts}.</p>{verdicts}{plot}</div>"
