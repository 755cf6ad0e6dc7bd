"""SpaceEx models with one location, and their configurations."""

import difflib
import re
from fractions import Fraction
from typing import Any

from ..decimals import read_decimal
from ..errors import InputError
from ..model import MAX_STATES, Span
from .polynomials import constant, is_decimal, linear_range, names_in, polynomial
from .spaceex_formulas import FALSE, TRUE, Comparison, FormulaReader, Text, conjuncts, negation, replaced
from .spaceex_inputs import input_box, split_outputs
from .spaceex_network import Network, refuse_hybrid
from .spaceex_sets import Bounds, holds
from .tokens import free_name

KEYS = ("system", "initially", "forbidden", "time-horizon")
ENTRY = re.compile(
    r'[ \t]*(?:(?:([\w.-]+)[ \t]*=[ \t]*+(?:"([^"]*+)"[ \t]*|([^"#\n]*+))|\[.*\][ \t]*))?(?:#.*)?(?:\n|\Z)'
)


def read_spaceex(xml: Text, cfg: Text) -> dict[str, Any]:
    """The model's data, in the form of the model schema."""
    try:
        config = _configuration(cfg)
    except InputError:
        refuse_hybrid(xml)
        raise
    network = Network(xml, config.get("system"))
    flows = _flows(network)
    flowless = {name for name in network.declared if name not in flows and name not in network.constants}
    outputs, invariants = split_outputs(flowless, network.invariants)
    free = {name: place for name, place in network.declared.items() if name in flowless and name not in outputs}
    dynamics = {name: replaced(flow.right, outputs, flow.place) for name, flow in flows.items()}
    properties = _properties(config.get("forbidden"), network, outputs)
    used = {name for text in [*dynamics.values(), *properties] for name in names_in(text)}

    if "initially" not in config:
        raise InputError(f'{cfg.place}: there is no initial set; add one such as initially = "0.9 <= x <= 1.1"')
    start = config["initially"]
    formula = FormulaReader(start, network.scope, network.locations).formula()
    initially = [part.replaced(outputs) for part in conjuncts(formula, "the initial set", start.place)]
    # What never changes satisfies the invariant for good if it does so at the start.
    moving = {name for name, text in dynamics.items() if constant(polynomial(text, {}, flows[name].place)) != 0}
    bounds = Bounds(initially + [part for part in invariants if moving.isdisjoint(part.names)])
    lasting = {name: value for name, value in bounds.points.items() if name not in moving and name not in free}
    inputs = {
        name: (low, high) for name, (low, high) in input_box(free, used, invariants, lasting).items() if low < high
    }
    ball = bounds.ball(dynamics)
    initial = {name: bounds.span(name, start.place) for name in dynamics if not (ball and name in ball["center"])}
    limits = [part for part in invariants if not moving.isdisjoint(part.names)]
    fixed = {name: value for name, value in bounds.points.items() if name not in dynamics and name not in inputs}
    horizon = _horizon(config.get("time-horizon"), cfg, limits, dynamics, bounds.box, fixed)

    constants = [name for name in network.declared if name in used and name not in dynamics and name not in inputs]
    # A constant such as 1/3 is no decimal parameter, but it is exact inside an expression.
    final = {name: str(value) for name, value in bounds.points.items() if name in constants and not is_decimal(value)}
    parameters = {name: bounds.span(name, start.place) for name in constants if name not in final}
    for table, name in ((parameters, "t"), (inputs, "t"), (inputs, "pi")):
        if name in table:
            final[name] = free_name(name, network.declared)
            table[final[name]] = table.pop(name)
    return {
        "horizon": horizon,
        "parameters": parameters,
        "inputs": inputs,
        "dynamics": {name: replaced(text, final, flows[name].place) for name, text in dynamics.items()},
        "initial": initial,
        "property": [
            {"name": "avoids the forbidden set", "always": replaced(text, final, config["forbidden"].place)}
            for text in properties
        ],
    } | ({"initial_ball": ball} if ball else {})


def _configuration(cfg: Text) -> dict[str, Text]:
    """The entries that state the problem, unless they are blank. The others tune SpaceEx's own methods."""
    entries: dict[str, Text] = {}
    at, line = 0, 1
    while at < len(cfg.text):
        place, match = f"{cfg.file}line {line}", ENTRY.match(cfg.text, at)
        if not match:
            raise InputError(f'{place}: this is not a configuration entry; write key = value or key = "value"')
        key, value = match[1], match[2] or match[3] or ""
        if key in KEYS and value.strip():
            if key in entries and entries[key].text.strip() != value.strip():
                raise InputError(f"{place}: {key!r} is given twice; keep one")
            entries[key] = Text(value, cfg.file, line)
        elif key and key not in KEYS and (close := difflib.get_close_matches(key.lower(), KEYS, 1, 0.85)):
            raise InputError(f"{place}: unknown key {key!r} (did you mean {close[0]!r}?)")
        at, line = match.end(), line + match[0].count("\n")
    return entries


def _flows(network: Network) -> dict[str, Comparison]:
    """Each state's equation, with the derivative on the left, in the order of the declarations."""
    flows: dict[str, Comparison] = {}
    for flow in network.flows:
        left, right = (flow.right, flow.left) if "'" in flow.right else (flow.left, flow.right)
        name = left.removesuffix("'")
        if name == left or "'" in right or name not in network.declared:
            raise InputError(f"{flow.place}: the flow {flow} is not an explicit ODE; write x' == an expression")
        if flow.relation != "==":
            right = _bounded_rate(network, name, flow)
        if name in flows and flows[name].right != right:
            raise InputError(f"{flow.place}: a second flow for {name}; keep one")
        if name in network.constants and constant(polynomial(right, {}, flow.place)) != 0:
            raise InputError(f'{flow.place}: {name} has a flow but is declared const; declare it dynamics="any"')
        flows[name] = Comparison(left, "==", right, flow.place)
        if len(flows) > MAX_STATES:
            raise InputError(f"{flow.place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    for name in network.rates:
        _require_both_bounds(f"{name}'", network.flows)
    if not flows:
        place = network.components[network.system].content.place
        raise InputError(f"{place}: the system has no flow; add one such as <flow>x' == -x</flow>")
    return {name: flows[name] for name in network.declared if name in flows}


def _bounded_rate(network: Network, state: str, flow: Comparison) -> str:
    """A flow such as x' <= 1 makes the derivative an input, which this names and bounds in the invariant."""
    derivative = f"{state}'"
    bound = flow.right if flow.left == derivative else flow.left
    if not network.constants.issuperset(names_in(bound)):
        raise InputError(
            f"{flow.place}: the flow {flow} bounds a derivative by something that is not constant; "
            f"write {derivative} == an expression + u, and bound the input u in the invariant"
        )
    rate = network.rate(state, flow.place)
    left, right = (rate if side == derivative else side for side in (flow.left, flow.right))
    network.invariants.append(Comparison(left, flow.relation, right, flow.place))
    return rate


def _require_both_bounds(derivative: str, flows: list[Comparison]) -> None:
    bounds = [flow for flow in flows if derivative in (flow.left, flow.right)]
    from_above = [(flow.left == derivative) == flow.relation.startswith("<") for flow in bounds]
    if all(from_above) or not any(from_above):
        raise InputError(
            f"{bounds[0].place}: the flow {bounds[0]} bounds {derivative} on one side only; "
            f"give both bounds, as in -1 <= {derivative} <= 1, or an equation"
        )


def _properties(forbidden: Text | None, network: Network, outputs: dict[str, str]) -> list[str]:
    if forbidden is None or (formula := FormulaReader(forbidden, network.scope, network.locations).formula()) == FALSE:
        return []
    if formula == TRUE:
        raise InputError(f"{forbidden.place}: every state is forbidden; add an inequality, or remove this entry")
    return [replaced(negation(formula), outputs, forbidden.place)]


def _horizon(
    entry: Text | None,
    cfg: Text,
    limits: list[Comparison],
    dynamics: dict[str, str],
    start: dict[str, Span],
    fixed: dict[str, Fraction],
) -> Fraction:
    """The time horizon, or the earlier time at which the invariant stops every trajectory.

    No limit mentions an input. `fixed` has the constants with one value.
    """
    given = read_decimal(entry.text, f"{entry.place}: time-horizon") if entry else Fraction(-1)
    ends: list[tuple[Fraction, Comparison | None]] = [(given, None)] if given >= 0 else []
    slopes = {name: constant(polynomial(dynamics.get(name, "0"), fixed, cfg.place)) for name in start}
    rates = {name: rate for name, rate in slopes.items() if rate is not None}  # of the clocks and the constants
    box = {name: span for name, span in start.items() if name in rates}
    uneven = []  # limits that stop different trajectories at different times, with the earliest of those
    for limit in limits:
        terms = polynomial(limit.difference, fixed, limit.place)
        span = linear_range(terms, box)
        if terms is None or span is None or limit.relation == "==":
            raise _cuts(limit)
        slope = sum(factor * rates[names[0]] for names, factor in terms.items() if names)
        if not holds(limit, span):
            raise InputError(f"{limit.place}: the invariant {limit} excludes initial states; correct one of the two")
        if slope > 0 and span[0] == span[1]:
            ends.append((-span[1] / slope, limit))
        elif slope > 0:
            uneven.append((-span[1] / slope, limit))
    horizon, source = min(ends, key=lambda end: end[0], default=(Fraction(0), None))
    if horizon == 0:
        place = (source or entry or cfg).place
        raise InputError(f"{place}: there is no positive time horizon; give one such as time-horizon = 10")
    for time, limit in uneven:
        if time < horizon:
            raise _cuts(limit)
    return horizon


def _cuts(limit: Comparison) -> InputError:
    return InputError(
        f"{limit.place}: the invariant {limit} stops the trajectories that leave it, which an ODE cannot express; "
        "remove it, and to prove that it holds add its negation to 'forbidden'"
    )
