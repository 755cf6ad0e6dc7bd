"""SpaceEx models with one location, and their configurations."""

import difflib
import re
from fractions import Fraction
from typing import Any

from ..decimals import read_decimal, write_decimal
from ..errors import InputError
from ..model import MAX_STATES
from .polynomials import constant, is_decimal, linear_range, names_in, polynomial
from .spaceex_formulas import FALSE, TRUE, Comparison, FormulaReader, Text, conjuncts, negation, replaced
from .spaceex_network import Network, refuse_hybrid
from .spaceex_sets import Bounds, holds
from .tokens import free_name

KEYS = ("system", "initially", "forbidden", "time-horizon")
ENTRY = re.compile(
    r'[ \t]*(?:(?:([\w.-]+)[ \t]*=[ \t]*+(?:"([^"]*+)"[ \t]*|([^"#\n]*+))|\[.*\][ \t]*))?(?:#.*)?(?:\n|\Z)'
)
VARYING = "a time-varying uncertain input, which is not supported"


def read_spaceex(xml: Text, cfg: Text) -> dict[str, Any]:
    """The model's data, in the form of the model schema."""
    try:
        config = _configuration(cfg)
    except InputError:
        refuse_hybrid(xml)
        raise
    network = Network(xml, config.get("system"))
    flows = _flows(network)
    outputs, invariants = _outputs(network, flows)
    dynamics = {name: replaced(flow.right, outputs, flow.place) for name, flow in flows.items()}
    properties = _properties(config.get("forbidden"), network, outputs)
    used = {name for text in [*dynamics.values(), *properties] for name in names_in(text)}
    _check_inputs(network, flows, invariants, used)

    if "initially" not in config:
        raise InputError(f'{cfg.place}: there is no initial set; add one such as initially = "0.9 <= x <= 1.1"')
    start = config["initially"]
    formula = FormulaReader(start, network.scope, network.locations).formula()
    initially = [part.replaced(outputs) for part in conjuncts(formula, "the initial set", start.place)]
    # What never changes satisfies the invariant for good if it does so at the start.
    moving = {name for name, text in dynamics.items() if constant(polynomial(text, {}, flows[name].place)) != 0}
    bounds = Bounds(initially + [part for part in invariants if moving.isdisjoint(part.names)])
    ball = bounds.ball(dynamics)
    initial = {name: bounds.span(name, start.place) for name in dynamics if not (ball and name in ball["center"])}
    limits = [part for part in invariants if not moving.isdisjoint(part.names)]
    horizon = _horizon(config.get("time-horizon"), cfg, limits, dynamics, bounds)

    constants = [name for name in network.declared if name in used and name not in dynamics]
    # A constant such as 1/3 is no decimal parameter, but it is exact inside an expression.
    final = {name: str(value) for name, value in bounds.points.items() if name in constants and not is_decimal(value)}
    parameters = {name: bounds.span(name, start.place) for name in constants if name not in final}
    if "t" in parameters:
        final["t"] = free_name("t", network.declared)
        parameters[final["t"]] = parameters.pop("t")
    return {
        "horizon": horizon,
        "parameters": parameters,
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
        if "'" in left and flow.relation != "==":
            raise InputError(
                f"{flow.place}: the flow {flow} only bounds a derivative, which makes it {VARYING}; write an equation"
            )
        name = left.removesuffix("'")
        if name == left or "'" in right or name not in network.declared:
            raise InputError(f"{flow.place}: the flow {flow} is not an explicit ODE; write x' == an expression")
        if name in flows and flows[name].right != right:
            raise InputError(f"{flow.place}: a second flow for {name}; keep one")
        if name in network.constants and constant(polynomial(right, {}, flow.place)) != 0:
            raise InputError(f'{flow.place}: {name} has a flow but is declared const; declare it dynamics="any"')
        flows[name] = Comparison(left, "==", right, flow.place)
        if len(flows) > MAX_STATES:
            raise InputError(f"{flow.place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    if not flows:
        place = network.components[network.system].content.place
        raise InputError(f"{place}: the system has no flow; add one such as <flow>x' == -x</flow>")
    return {name: flows[name] for name in network.declared if name in flows}


def _outputs(network: Network, flows: dict[str, Comparison]) -> tuple[dict[str, str], list[Comparison]]:
    """The variables with no flow that the invariant defines, as in y == 2*x, and the rest of the invariant."""
    free = {name for name in network.declared if name not in flows and name not in network.constants}
    outputs, rest = dict[str, str](), network.invariants
    while free:
        found: dict[str, str] = {}
        for part in rest:
            for name, text in ((part.left, part.right), (part.right, part.left)):
                if part.relation == "==" and name in free and free.isdisjoint(names_in(text)):
                    found.setdefault(name, text)
        if not found:
            points = Bounds([part for part in rest if free.issuperset(part.names)]).points
            found = {name: write_decimal(v) if is_decimal(v) else str(v) for name, v in points.items()}
        if not found:
            break
        outputs, free = outputs | found, free - found.keys()
        rest = [part.replaced(found) for part in rest]
        rest = [part for part in rest if part.relation != "==" or not _same(part.left, part.right)]
    return outputs, rest


def _same(left: str, right: str) -> bool:
    return left in (right, f"({right})") or right == f"({left})"


def _check_inputs(network: Network, flows: dict[str, Comparison], invariants: list[Comparison], used: set[str]) -> None:
    """In SpaceEx a variable with no flow may change at will, within the invariant."""
    bounded = {name: part.place for part in reversed(invariants) for name in part.names}
    for name, place in network.declared.items():
        if name not in flows and name not in network.constants and (name in bounded or name in used):
            cause = "has no flow and the invariant bounds it" if name in bounded else "has no flow"
            raise InputError(
                f"{bounded.get(name, place)}: {name} {cause}, so it is {VARYING}; if its value is unknown but "
                f"constant, declare it dynamics=\"const\" and give its range in 'initially'"
            )


def _properties(forbidden: Text | None, network: Network, outputs: dict[str, str]) -> list[str]:
    if forbidden is None or (formula := FormulaReader(forbidden, network.scope, network.locations).formula()) == FALSE:
        return []
    if formula == TRUE:
        raise InputError(f"{forbidden.place}: every state is forbidden; add an inequality, or remove this entry")
    return [replaced(negation(formula), outputs, forbidden.place)]


def _horizon(
    entry: Text | None, cfg: Text, limits: list[Comparison], dynamics: dict[str, str], bounds: Bounds
) -> Fraction:
    """The time horizon, or the earlier time at which the invariant stops every trajectory."""
    given = read_decimal(entry.text, f"{entry.place}: time-horizon") if entry else Fraction(-1)
    ends: list[tuple[Fraction, Comparison | None]] = [(given, None)] if given >= 0 else []
    fixed = {name: value for name, value in bounds.points.items() if name not in dynamics}
    slopes = {name: constant(polynomial(dynamics.get(name, "0"), fixed, cfg.place)) for name in bounds.box}
    rates = {name: rate for name, rate in slopes.items() if rate is not None}  # of the clocks and the constants
    box = {name: span for name, span in bounds.box.items() if name in rates}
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
