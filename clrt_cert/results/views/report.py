"""This is the page for a design reviewer, and the card that a notebook shows.

The page leads with the question, the verdicts and what they rest on. The pictures and the proof's details follow.
"""

import shlex
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from string import Template
from typing import NamedTuple

from clrt_cert import __version__
from clrt_cert.errors import InputError
from clrt_cert.formats.reading import tables_of
from clrt_cert.model.constants import ENDLESS
from clrt_cert.model.model import ONLY_MODE, Property
from clrt_cert.results.result import Result, span_of
from clrt_checker.api import wording
from clrt_checker.cli import Status

from . import report_model, report_proof
from .heuristics import VIEWS
from .markup import bullets, counted, formula, note, picture, table, text
from .plot import overview
from .scene import Scene

DIGITS = 6  # of a bound or a margin on the page; the checker's own statement has more
VERDICTS = {
    "proved": "it holds for every {run}, under the assumptions below",
    "violated": "the checker has confirmed a {run} that breaks it",
    "unknown": "neither was shown, so it may hold or not",
}
MARGIN = (
    "The <b>margin</b> is a proved lower bound on how far the two sides of the inequality stay apart, in their own "
    "units. With <i>and</i> the lesser margin counts, and with <i>or</i> the greater. The true distance may be larger."
)
FORMULA_MARGIN = "A temporal formula would still hold if each of its inequalities were harder by its margin."
EVENTUAL_MARGIN = "For <i>eventually</i>, it is taken at the moment at which the proof has each run meet the condition."


class Headline(NamedTuple):
    """A headline sums the result up. Its style is the name of a verdict, for its colour."""

    style: str
    words: str


def report(tube: Result, file_name: str) -> str:
    """The result is one self-contained page, which tells its reader to re-check the file of that name."""
    style, words = _headline(tube)
    name = Path(file_name).name
    quoted = shlex.quote(f"./{name}" if name.startswith("-") else name)
    return Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=text(tube.model.name),
        style=style,
        headline=words,
        warnings=_warnings(tube),
        question=_question(tube),
        requirements=_requirements(tube) + _about_verdicts(tube),
        assumptions=report_model.assumptions(tube),
        reach=_reach(tube) + _ranges(tube),
        trusted=report_proof.trusted(tube),
        sha256=tube.sha256,
        digest=text(f"gzip -dc {quoted} | sha256sum" if file_name.endswith(".gz") else f"sha256sum {quoted}"),
        file=text(quoted),
        status=tube.exit_status,
        pictures=_pictures(tube),
        equations=report_model.equations(tube.model),
        theorem=report_proof.theorem(tube),
        rules=report_proof.rules(tube),
        version=__version__,
    )


def notebook_card(tube: Result) -> str:
    """The result is a short summary in HTML, with the verdicts and one picture."""
    extent = f"{tube.summary['segments']} segments from {text(span_of(tube))}"
    if tube.model.own_modes != [ONLY_MODE]:
        extent += text(
            f", in the mode{'s' if len(tube.reached_modes) > 1 else ''} {', '.join(map(repr, tube.reached_modes))}"
        )
    figure = overview(Scene(tube), against_time=tube.variables[: VIEWS.card_variables])
    opening = f"<p><b>{text(tube.model.name)}</b>. {_headline(tube).words}; {extent}.</p>"
    plot = picture(figure, "The variables against time", VIEWS.card_dpi)
    return f"<div>{opening}{_warnings(tube)}{_requirements(tube)}{plot}</div>"


def _run(tube: Result) -> str:
    """The result is the word for one behaviour of the model."""
    return "run" if tube.theorem.model.is_hybrid else "solution"


def _headline(tube: Result) -> Headline:
    if tube.exit_status == Status.VIOLATED:
        return Headline("violated", "Valid certificate: a property is violated")
    if tube.exit_status == Status.OPEN:
        return Headline(
            "unknown", f"Valid certificate, but {'a property is unknown' if tube.complete else 'incomplete'}"
        )
    if caveat := tube.statement.caveat():
        return Headline("unknown", text(f"Valid certificate{caveat}"))
    words = "Valid certificate for all time" if tube.forever else "Valid and complete certificate"
    return Headline("proved", f"{words}: every property is proved" if tube.verdicts else words)


def _warnings(tube: Result) -> str:
    """The result says how runs may fail to last, which limits what is proved."""
    return "".join(f'<p class="banner unknown">{text(line)}</p>' for line in tube.statement.endings())


def _question(tube: Result) -> str:
    model = tube.theorem.model
    start, end = (text(wording.show(time)) for time in model.horizon)
    span = f"from t = {start} on, for all time" if model.is_endless else f"from t = {start} to {end}"
    parts = [counted(len(tube.variables), "variable")]
    modes = tube.model.own_modes
    jumps = tables_of(tube.model).get("jump", [])
    inputs = tube.summary["inputs"]
    parts += [counted(len(modes), "mode")] if len(modes) > 1 else []
    parts += [counted(len(jumps), "jump")] if jumps else []
    parts += [counted(len(inputs), "input")] if inputs else []
    size = f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
    choices = "from every allowed start and under every allowed input" if inputs else "from every allowed start"
    if not tube.verdicts:
        return f"<p>The model has {size}, and states no requirement. Where can it get to {span}, {choices}?</p>"
    these = "this requirement" if len(tube.verdicts) == 1 else f"these {len(tube.verdicts)} requirements"
    return f"<p>The model has {size}. Does it meet {these} {span}, {choices}?</p>"


def _requirements(tube: Result) -> str:
    rows = []
    legend = tube.model.legend
    for claim in tube.model.own_properties:
        (checked,) = (one for one in tube.theorem.model.properties if one.name == claim.name)
        if claim.temporal or claim.name in legend.conditions:
            says = f"<code>{text(legend.conditions.get(claim.name, checked.text))}</code>"
        else:
            says = formula(claim.condition)
        if not claim.temporal:
            says = f"{'eventually' if claim.is_eventual else 'always'} {says}"
        if claim.mode:
            says += text(f" in the mode {legend.mode(claim.mode)!r}")
        verdict = tube.verdicts[claim.name]
        first, last = map(wording.show, checked.window)
        if claim.during[1] == ENDLESS:
            times = f"from t = {first} on"
        else:
            times = f"at t = {first}" if checked.window.first == checked.window.last else f"t = {first} to {last}"
        window = f'<span class="whole">{text(times)}</span>'
        rows.append(
            [text(claim.name), says, window, f'<b class="{verdict}">{verdict}</b>', text(_evidence(tube, claim))]
        )
    return table(["requirement", "what must hold", "when", "verdict", "margin, or how it fails"], rows) if rows else ""


def _evidence(tube: Result, claim: Property) -> str:
    if claim.name in tube.summary["vacuous"]:
        return "but only because no run is ever there"
    if claim.name in tube.margins:
        return f"margin at least {_rounded(tube.margins[claim.name], ROUND_FLOOR)}"
    if claim.name in tube.counterexamples:
        return "; ".join(tube.statement.counterexample(claim.name))
    return "neither proved nor refuted"


def _about_verdicts(tube: Result) -> str:
    """The result explains those verdicts, and the kinds of margin, that the table has."""
    given = set(tube.verdicts.values())
    says = [
        f"<b>{verdict.title()}</b> means that {meaning}." for verdict, meaning in VERDICTS.items() if verdict in given
    ]
    if tube.margins:
        says.append(MARGIN)
    if any(claim.is_eventual and claim.name in tube.margins for claim in tube.model.properties):
        says.append(EVENTUAL_MARGIN)
    if any(claim.temporal and claim.name in tube.margins for claim in tube.model.properties):
        says.append(FORMULA_MARGIN)
    opening = "A requirement is a <i>property</i> in the model's file. "
    return note(opening + " ".join(says).format(run=_run(tube))) if says else ""


def _reach(tube: Result) -> str:
    theorem = tube.theorem
    end = text(wording.end_of(theorem))
    tube_is = f"The <i>tube</i> is a set of states that is proved to hold every {_run(tube)}."
    segments = f"It is made of {counted(len(theorem.counted), 'segment')}, each of which covers one step in time."
    if tube.forever and theorem.runs and theorem.runs.departures:
        reach = (
            f"<b>It holds for all time.</b> It was computed up to t = {end}. By then every {_run(tube)} that lasts has "
            "come back into an earlier part of the tube. The set that is never left is made of those parts."
        )
    elif tube.forever:
        reach = f"<b>It holds for all time</b>, as no {_run(tube)} lasts beyond t = {end}."
    elif tube.complete:
        reach = f"<b>It reaches the end</b>, at t = {end}."
    else:
        reach = f"<b>It stops short, at t = {end}.</b> It says nothing of later times."
    return f"<p>{tube_is} {segments} {reach}</p>"


def _ranges(tube: Result) -> str:
    """The result is a table of the first variables' bounds, throughout the tube and at its end."""
    names = tube.variables[: VIEWS.report_variables]
    end = text(wording.end_of(tube.theorem))
    throughout = "at any time" if tube.forever else f"at any time up to t = {end}"
    try:
        columns = {throughout: tube.hull(of=names, tolerance=VIEWS.report_tolerance).tolist()}
        if tube.forever and tube.summary["final_bounds"]:
            later = tube.hull(of=names, during=(tube.theorem.end, "inf"), tolerance=VIEWS.report_tolerance)
            columns[f"from t = {end} on"] = later.tolist()
        elif final_bounds := tube.summary["final_bounds"]:
            columns[f"at t = {end},{text(tube.statement.about_the_end())}".removesuffix(",")] = [
                final_bounds[name] for name in names
            ]
    except InputError:  # no run is there at all, which the headline says
        return ""
    rows = ([text(name), *(_interval(bounds[row]) for bounds in columns.values())] for row, name in enumerate(names))
    says = (
        f"No {_run(tube)} takes a variable outside these ranges. They are outer bounds in the model's own units, "
        "so the true ranges may be narrower."
    )
    if len(names) < len(tube.variables):
        says += f" These are the first {len(names)} variables; <code>clrt-cert hull</code> bounds any other."
    return table(["variable", *columns], rows) + note(says)


def _pictures(tube: Result) -> str:
    scene = Scene(tube)
    run = _run(tube)
    shown = tube.variables[: VIEWS.report_variables]
    region = "coloured" if tube.forever or len(tube.model.own_modes) > 1 else "blue"
    key = [f"The {region} region is the tube. No {run} ever leaves it. Where it is very tight, it looks like a line."]
    if len(tube.model.own_modes) > 1:
        key.append(
            "Each mode has a colour of its own. Where several hold the same states, one is hatched over another."
        )
    if tube.forever:
        key.append(
            f"Its violet part is the set that is never left, in which every {run} that lasts ends up. Against time "
            "that is a band, as the proof does not keep track of when each part of the set is passed."
        )
    key.append(f"The thin dark lines are simulated {run}s. They show how tight the tube is, and prove nothing.")
    if any(jump.reset for jump in tube.model.jumps):
        key.append("A gap in a line is a jump that resets a variable.")
    if tube.verdicts:
        key.append(
            "A requirement is a line in its own colour, with the forbidden side shaded, or a dashed line at the edge "
            "of an <i>eventually</i> goal. It is left out if it is far from the tube, or needs what is not on the axes."
        )
    if tube.counterexamples:
        key.append(f"A dashed line that ends in a cross is the {run} that breaks the requirement of the same colour.")
    figure = picture(overview(scene, against_time=shown), "The variables against time")
    parts = [f"<figure>{figure}<figcaption><b>The variables against time.</b>{bullets(key)}</figcaption></figure>"]
    if len(shown) > 1:
        across, up = shown[:2]
        says = (
            f"<b>{text(up)} against {text(across)}, over all times together.</b> The colours and lines are as above. "
            f"The green set holds the starts{'' if tube.forever else ', and the dark blue one the states at the end'}; "
            "a ring marks a set that is too small to see."
        )
        if tube.verdicts:
            says += " A requirement that applies only at some times, or in one mode, tints that part of the tube."
        figure = picture(overview(scene, phase=[across, up]), "The tube in the plane of the first two variables")
        parts.append(f"<figure>{figure}<figcaption>{says}</figcaption></figure>")
    return "".join(parts)


def _interval(bounds: Sequence[float]) -> str:
    low, high = bounds
    return f"{_rounded(low, ROUND_FLOOR)} to {_rounded(high, ROUND_CEILING)}"


def _rounded(value: float, direction: str) -> str:
    return f"{Context(DIGITS, direction).create_decimal(Decimal(value)):g}"
