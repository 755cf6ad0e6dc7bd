"""These are the parts of the report that state the model: what was assumed, and the equations."""

from collections.abc import Iterator

from clrt_cert.expressions.expr import Expr
from clrt_cert.model.model import Jump, Model
from clrt_cert.results.own_statement import as_written
from clrt_cert.results.result import Result
from clrt_checker.api import wording

from . import mathml
from .markup import counted, formula, note, table, text


def assumptions(tube: Result) -> str:
    """The result lists all that the verdicts take for granted, as the checker has read it."""
    says = "A proof covers every combination of these values, and says nothing of others. The equations are below."
    return table(["assumption", "about", "what is assumed"], _assumed(tube)) + note(says)


def _assumed(tube: Result) -> Iterator[list[str]]:
    model = tube.theorem.model
    legend = tube.model.legend

    def role(state: str) -> str:
        return "start" if state in model.equations else "uncertain parameter, constant in time"

    for row, ends in sorted(model.box.items()):
        value = f"exactly {wording.show(ends.low)}" if ends.low == ends.high else f"anywhere in {wording.listed(ends)}"
        if (state := model.states[row]) not in legend.added:
            yield [role(state), text(legend.name(state)), value]
    for state, texts in model.formulas.items():
        value = f"exactly {texts[0]}" if len(texts) == 1 else f"anywhere in [{', '.join(texts)}]"
        yield [role(state), text(legend.name(state)), text(legend.text(value))]
    if model.ball.rows:
        names = ", ".join(legend.name(model.states[row]) for row in model.ball.rows)
        yield ["start", text(names), text(f"anywhere {wording.ball_of(model)}")]
    if len(tube.model.own_modes) > 1:
        yield ["start", "the mode", text(legend.mode(model.initial_mode))]
    if invariant := tube.model.all_modes[model.initial_mode].invariant:
        yield ["start", "the invariant", f"only starts with {formula(invariant)} count"]
    for name, constant in model.constants.items():
        yield ["parameter", text(legend.name(name)), f"exactly {wording.show(constant)}"]
    for name, derived in model.derived.items():
        yield ["parameter", text(legend.name(name)), text(legend.text(f"exactly {derived}"))]
    pace = "with a new value in each step" if legend.is_discrete else "however fast it changes"
    for name in legend.own(model.inputs):
        yield [
            "input",
            text(legend.name(name)),
            text(f"any signal within {wording.listed(model.inputs[name])}, {pace}"),
        ]
    for name, network in model.scope.networks.items():
        yield ["network", text(name), text(network.description)]
    if model.max_jumps is not None:
        yield ["limit", "jumps", f"a run is followed for at most {counted(model.max_jumps, 'jump')}"]


def equations(model: Model) -> str:
    """The result has the equations that all modes share, each mode's own with its invariant, and the jumps."""
    if model.legend.source:
        lines = "\n".join(map(text, as_written(model)))
        return f"<pre>{lines}</pre>" + note("This is the model as it was written. The theorem below has its expansion.")
    shared = [name for name in model.variables if not any(name in mode.dynamics for mode in model.modes.values())]
    parts = [_equation(_derivative(name), model.equation(name)) for name in shared]
    parts += [_equation(mathml.name(name), meaning) for name, (meaning,) in model.scope.named.items()]
    for title, mode in model.modes.items():
        parts.append(f"<h3>Mode {text(title)}{', in which runs start' if title == model.first_mode else ''}</h3>")
        own = [name for name in model.variables if name not in shared]
        parts += [_equation(_derivative(name), model.equation(name, title)) for name in own]
        if not own:
            parts.append("<p>It has no equation of its own.</p>")
        if mode.invariant:
            parts.append(f"<p>Invariant: {formula(mode.invariant)}. A run stays in the mode only while that holds.</p>")
    if model.jumps:
        rows = ([str(number), *_jump_cells(jump)] for number, jump in enumerate(model.jumps, 1))
        parts += ["<h3>Jumps</h3>", table(["jump", "from", "to", "when", "reset"], rows)]
        parts.append(note("A jump takes no time. Its reset gives variables new values, and the others keep theirs."))
    return "".join(parts)


def _derivative(name: str) -> str:
    d = '<mi mathvariant="normal">d</mi>'
    gap = '<mspace width="0.17em"></mspace>' if len(name) > 1 else ""  # or the d would be part of the word
    return f"<mfrac><mrow>{d}{gap}{mathml.name(name)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"


def _equation(left: str, right: Expr) -> str:
    return f'<div class="equation"><math displaystyle="true">{left}<mo>=</mo>{mathml.typeset(right)}</math></div>'


def _jump_cells(jump: Jump) -> list[str]:
    if jump.when:
        when = f"{'at any time or never, while' if jump.optional else 'as soon as'} {formula(jump.when)}"
    else:
        given = jump.to_dict()
        if jump.every:
            times = f"at the start and every {given['every']} before the horizon"
        else:
            times = f"at t = {', '.join(given['at'])}"
        when = text(f"optionally {times}" if jump.optional else times)
    resets = [f"<math>{mathml.name(name)}<mo>:=</mo>{mathml.typeset(new)}</math>" for name, new in jump.reset.items()]
    return [text(jump.source or "any mode"), text(jump.target or "the same"), when, "<br>".join(resets) or "none"]
