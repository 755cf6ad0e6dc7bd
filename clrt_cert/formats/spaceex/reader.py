"""This module reads a SpaceEx model with its configuration. It handles a plain ODE itself, and hybrid.py the rest."""

from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import ZERO, Name, Predicate, Scalar, names_in, ratio
from clrt_cert.formats.bounds import NameBounds, holds
from clrt_cert.formats.conditions import FALSE, TRUE, Constraint, conjuncts, negation, replaced
from clrt_cert.formats.horizons import asked_end, within_runs
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polynomials import constant, is_decimal, linear_range, polynomial
from clrt_cert.formats.starts import expressions_in, start_with
from clrt_cert.formats.text_files import Text
from clrt_cert.formats.tokens import free_name
from clrt_cert.model.constants import as_time, expression_of
from clrt_cert.model.model import Span

from .config import Configuration, read_configuration
from .flows import no_flow, read_flows
from .hybrid import note_nothing_forbidden, read_hybrid
from .inputs import input_box, split_outputs, untied
from .network import Network, components_of
from .strict import note_strict_bounds


def read_spaceex(xml: Text, cfg: Text, horizon: Any = None, notes: Notes | None = None) -> dict[str, Any]:
    """Return the model's data, in the form of the model schema.

    A `horizon` limits a whole run, in place of 'time-horizon'.
    """
    notes = notes or Notes()
    try:
        config = read_configuration(cfg, notes)
    except InputError:
        components_of(xml)  # a file that is no SpaceEx model is the graver fault
        raise
    network = Network(xml, config.entries.get("system"), notes)
    if "initially" not in config.entries:
        raise InputError(f'{cfg.place}: there is no initial set; add one such as initially = "0.9 <= x <= 1.1"')
    if config.is_exact:
        note_strict_bounds(network, config.entries["initially"])
    ode = None if network.is_hybrid else _ode(network, config, horizon)
    return ode or read_hybrid(network, config, horizon)


def _ode(network: Network, config: Configuration, asked: Any) -> dict[str, Any] | None:
    """Read a system with one location and no transition, or return None if it needs an invariant.

    It has no invariant, so `runs_end` keeps a later horizon from passing a bound on a clock.
    """
    locations = [instance.locations[0] for instance in network.instances]
    given = [part for location in locations for part in conjuncts(location.flow, "the flow", location.flow_place)]
    stated = [part for location in locations for part in location.constraints()]
    start = config.entries["initially"]
    initial_set = conjuncts(network.reader(start).formula(), "the initial set", start.place)
    about_constants = [part for part in initial_set + stated if network.constants.issuperset(part.names)]
    flows, rate_bounds = read_flows(network, given, NameBounds(about_constants).points, stated + about_constants)
    if not flows:
        raise no_flow(network)
    flowless = {name for name in network.declared if name not in flows and name not in network.constants}
    outputs, invariants = split_outputs(flowless, stated + rate_bounds)
    free = {name: place for name, place in network.declared.items() if name in flowless and name not in outputs}
    dynamics = {name: replaced(flow.right, outputs, flow.place) for name, flow in flows.items()}
    initially = [part.replaced(outputs) for part in initial_set]
    # What never changes satisfies the invariant for good if it does so at the start.
    moving = {name for name, rate in dynamics.items() if constant(polynomial(rate, {})) != 0}
    bounds = NameBounds(initially + [part for part in invariants if moving.isdisjoint(part.names)])
    lasting = {name: value for name, value in bounds.points.items() if name not in moving and name not in free}
    tied, invariants = untied(list(free), invariants, lasting, network)
    outputs = {name: replaced(value, tied, start.place) for name, value in outputs.items()} | tied
    dynamics = {name: replaced(rate, tied, flows[name].place) for name, rate in dynamics.items()}
    bound = {*flows, *network.constants, *outputs}
    free = {name: place for name, place in network.declared.items() if name not in bound}
    properties = _properties(config.entries.get("forbidden"), network, outputs)
    starts, cuts = bounds.tied_starts(network.constants, dynamics, start.place)
    if cuts:
        return None
    expressions = (*dynamics.values(), *properties, *expressions_in(starts.values()))
    used = {name for expression in expressions for name in names_in(expression)}
    inputs = {
        name: (low, high) for name, (low, high) in input_box(free, used, invariants, lasting).items() if low < high
    }
    ball = bounds.ball(dynamics)
    in_ball = ball["center"] if ball else ()
    initial = {name: starts.get(name) or bounds.span(name, start.place) for name in dynamics if name not in in_ball}
    limits = [part for part in invariants if not moving.isdisjoint(part.names)]
    fixed = {name: value for name, value in bounds.points.items() if name not in dynamics and name not in inputs}
    ends = _clock_ends(limits, dynamics, bounds.box, fixed)
    if ends is None:
        return None
    runs_end = (min(first for first, _ in ends), min(last for _, last in ends)) if ends else None
    horizon = _horizon(config, asked, runs_end[1] if runs_end else None, fixed, network.notes)
    if runs_end and as_time(runs_end[0], later=True) < horizon:
        return None

    constants = [name for name in network.declared if name in used and name not in dynamics and name not in inputs]
    # A constant such as 1/3 is no decimal parameter, but it is exact inside an expression.
    final = {name: ratio(value) for name, value in bounds.points.items() if name in constants and not is_decimal(value)}
    parameters = {name: starts.get(name) or bounds.span(name, start.place) for name in constants if name not in final}
    renamable: list[tuple[dict[str, Any], str]] = [(parameters, "t"), (inputs, "t"), (inputs, "pi")]
    for table, name in renamable:
        if name in table:
            new_name = free_name(name, network.declared)
            final[name] = Name(new_name)
            table[new_name] = table.pop(name)
    optional = {"initial_ball": ball, "runs_end": runs_end}
    return {
        "horizon": expression_of(horizon),
        "parameters": {name: start_with(value, final, start.place) for name, value in parameters.items()},
        "inputs": inputs,
        "dynamics": {name: replaced(rate, final, flows[name].place) for name, rate in dynamics.items()},
        "initial": {name: start_with(value, final, start.place) for name, value in initial.items()},
        "property": [
            {"name": "avoids the forbidden set", "always": replaced(safe, final, config.entries["forbidden"].place)}
            for safe in properties
        ],
    } | {key: value for key, value in optional.items() if value}


def _properties(forbidden: Text | None, network: Network, outputs: dict[str, Scalar]) -> list[Predicate]:
    if forbidden is None:
        return []
    if (formula := network.reader(forbidden).formula()) == FALSE:
        note_nothing_forbidden(forbidden, network.notes)
        return []
    if formula == TRUE:
        raise InputError(f"{forbidden.place}: every state is forbidden; add an inequality, or remove this entry")
    return [replaced(negation(formula), outputs, forbidden.place)]


def _clock_ends(
    limits: list[Constraint], dynamics: dict[str, Scalar], start: dict[str, Span], fixed: dict[str, Fraction]
) -> list[Span] | None:
    """For each limit that stops the trajectories, find the first and the last time at which it does.

    Return None unless all are linear bounds on clocks that hold at the start. No limit mentions an input.
    `fixed` has the constants with one value.
    """
    slopes = {name: constant(polynomial(dynamics.get(name, ZERO), fixed)) for name in start}
    rates = {name: rate for name, rate in slopes.items() if rate is not None}  # of the clocks and the constants
    box = {name: span for name, span in start.items() if name in rates}
    ends: list[Span] = []
    for limit in limits:
        terms = polynomial(limit.difference, fixed)
        span = linear_range(terms, box)
        if terms is None or span is None or limit.relation == "==" or not holds(limit, span):
            return None
        slope = sum(factor * rates[names[0]] for names, factor in terms.items() if names)
        least, most = span
        if slope > 0 and least == 0:
            raise InputError(f"{limit.place}: with {limit} the invariant lets no time pass; correct it")
        if slope > 0:
            ends.append((-most / slope, -least / slope))
    return ends


def _horizon(
    config: Configuration, asked: Any, last: Fraction | None, fixed: dict[str, Fraction], notes: Notes
) -> Fraction:
    """Return the end time that is asked for or the time horizon, unless no trajectory goes on after the time `last`."""
    if asked is not None:
        return within_runs(asked_end(asked, fixed), last, notes)
    horizon = min((time for time in (config.time_horizon(), last) if time is not None), default=None)
    if not horizon:
        raise config.no_horizon()
    return horizon
