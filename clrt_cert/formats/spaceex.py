"""SpaceEx models and their configurations. One that is a plain ODE is read here."""

import difflib
import re
from fractions import Fraction
from typing import Any

from ..decimals import read_decimal
from ..errors import InputError
from ..model import Span
from .bounds import Bounds, holds
from .conditions import FALSE, TRUE, Comparison, conjuncts, negation, replaced
from .polynomials import constant, is_decimal, linear_range, names_in, polynomial
from .spaceex_flows import no_flow, read_flows
from .spaceex_formulas import Text
from .spaceex_hybrid import read_hybrid
from .spaceex_inputs import input_box, split_outputs
from .spaceex_network import Network
from .spaceex_xml import components_of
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
        components_of(xml)  # a file that is no SpaceEx model is the graver fault
        raise
    network = Network(xml, config.get("system"))
    if "initially" not in config:
        raise InputError(f'{cfg.place}: there is no initial set; add one such as initially = "0.9 <= x <= 1.1"')
    ode = None if network.is_hybrid else _ode(network, config, cfg)
    return ode or read_hybrid(network, config, cfg)


def _ode(network: Network, config: dict[str, Text], cfg: Text) -> dict[str, Any] | None:
    """The model of a system with one location and no transition. None if its invariant cuts trajectories."""
    locations = [instance.locations[0] for instance in network.instances]
    given = [part for location in locations for part in conjuncts(location.flow, "the flow", location.flow_place)]
    flows, rate_bounds = read_flows(network, given)
    if not flows:
        raise no_flow(network)
    stated = [part for location in locations for part in location.constraints()]
    flowless = {name for name in network.declared if name not in flows and name not in network.constants}
    outputs, invariants = split_outputs(flowless, stated + rate_bounds)
    free = {name: place for name, place in network.declared.items() if name in flowless and name not in outputs}
    dynamics = {name: replaced(flow.right, outputs, flow.place) for name, flow in flows.items()}
    properties = _properties(config.get("forbidden"), network, outputs)
    used = {name for text in [*dynamics.values(), *properties] for name in names_in(text)}

    start = config["initially"]
    formula = network.reader(start).formula()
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
    if horizon is None:
        return None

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


def _properties(forbidden: Text | None, network: Network, outputs: dict[str, str]) -> list[str]:
    if forbidden is None or (formula := network.reader(forbidden).formula()) == FALSE:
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
) -> Fraction | None:
    """The time horizon, or the earlier time at which the invariant stops every trajectory. None if it stops some.

    No limit mentions an input. `fixed` has the constants with one value.
    """
    given = read_decimal(entry.text, f"{entry.place}: time-horizon") if entry else Fraction(-1)
    ends: list[tuple[Fraction, Comparison | None]] = [(given, None)] if given >= 0 else []
    slopes = {name: constant(polynomial(dynamics.get(name, "0"), fixed, cfg.place)) for name in start}
    rates = {name: rate for name, rate in slopes.items() if rate is not None}  # of the clocks and the constants
    box = {name: span for name, span in start.items() if name in rates}
    uneven = []  # for each limit that stops different trajectories at different times, the earliest of those
    for limit in limits:
        terms = polynomial(limit.difference, fixed, limit.place)
        span = linear_range(terms, box)
        if terms is None or span is None or limit.relation == "==" or not holds(limit, span):
            return None
        slope = sum(factor * rates[names[0]] for names, factor in terms.items() if names)
        if slope > 0 and span[0] == span[1]:
            ends.append((-span[1] / slope, limit))
        elif slope > 0:
            uneven.append(-span[1] / slope)
    horizon, source = min(ends, key=lambda end: end[0], default=(Fraction(0), None))
    if horizon == 0:
        place = (source or entry or cfg).place
        raise InputError(f"{place}: there is no positive time horizon; give one such as time-horizon = 10")
    return None if any(time < horizon for time in uneven) else horizon
