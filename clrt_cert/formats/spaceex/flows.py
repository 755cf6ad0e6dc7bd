"""This module turns the flows of a SpaceEx location into explicit equations. A rate with a range becomes an input."""

from collections.abc import Mapping
from fractions import Fraction
from functools import partial

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Name, bracketed
from clrt_cert.formats.conditions import Constraint
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.formats.polytopes import implies, polytope_of, row_of, straightened
from clrt_cert.model.model import MAX_STATES

from .formulas import Primed, has_prime, primed, primed_name, primed_names
from .inputs import as_signals
from .network import Network


def read_flows(
    network: Network, given: list[Constraint], known: Mapping[str, Fraction], premises: list[Constraint]
) -> tuple[dict[str, Constraint], list[Constraint]]:
    """Return each state's equation, in the order of the declarations, and the bounds on the inputs that those add.

    `known` are the constants with one value. The `premises` hold wherever a run is in this location.
    """
    flows: dict[str, Constraint] = {}
    implicit: list[Constraint] = []
    for flow in given:
        left, right = (flow.right, flow.left) if has_prime(flow.right) else (flow.left, flow.right)
        primes = [node for node in flow.difference.nodes() if isinstance(node, Primed)]
        if not primes or any(primed_name(node) not in network.declared for node in primes):
            raise _not_linear(flow)
        name = primed_name(left)
        if name is None or has_prime(right) or flow.relation != "==":
            implicit.append(flow)
        elif flows.setdefault(name, Constraint(left, "==", right, flow.place)).right != right:
            raise InputError(f"{flow.place}: a second flow for {name}; keep one")
    limits = _add_ranges(flows, implicit, network, known, premises) if implicit else []
    for count, (name, flow) in enumerate(flows.items(), 1):
        if name in network.constants and constant(polynomial(flow.right, {})) != 0:
            raise InputError(f'{flow.place}: {name} has a flow but is declared const; declare it dynamics="any"')
        if count > MAX_STATES:
            raise InputError(f"{flow.place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    return {name: flows[name] for name in network.declared if name in flows}, limits


def is_at_rest(flow: Constraint) -> bool:
    """Tell whether the flow is just x' == 0."""
    return flow.relation == "==" and primed_name(flow.left) is not None and polynomial(flow.right, {}) == {}


def no_flow(network: Network) -> InputError:
    """Return the error for a system in which nothing has a flow."""
    place = network.components[network.system].content.place
    return InputError(f"{place}: the system has no flow; add one such as <flow>x' == -x</flow>")


def _add_ranges(
    flows: dict[str, Constraint],
    implicit: list[Constraint],
    network: Network,
    known: Mapping[str, Fraction],
    premises: list[Constraint],
) -> list[Constraint]:
    """Add the equations of the states whose rates only those constraints give. Return the bounds of their inputs."""
    firsts = {name: flow for flow in reversed(implicit) for name in primed_names([flow]) if name not in flows}
    rates = {
        name: network.added(f"{name}_rate", firsts[name].place) for name in list(network.declared) if name in firsts
    }

    def with_rates(node: Expr) -> Expr:
        name = primed_name(node) if isinstance(node, Primed) else None
        return node if name is None else Name(rates[name]) if name in rates else bracketed(flows[name].right)

    bounds = [
        Constraint(flow.left.rewritten(with_rates), flow.relation, flow.right.rewritten(with_rates), flow.place)
        for flow in implicit
    ]
    rows = []
    for flow, bound in zip(implicit, bounds, strict=True):
        if (row := row_of(bound, known)) is None:
            raise _not_linear(flow)
        rows.append(row)
    place = implicit[0].place
    unbounded = [rate for rate, ends in polytope_of(rows, list(rates.values()), place).ends.items() if not all(ends)]
    for name, rate in rates.items():
        if rate in unbounded:
            raise InputError(
                f"{firsts[name].place}: the flow {firsts[name]} bounds {name}' on one side only; "
                f"give both bounds, as in -1 <= {name}' <= 1, or an equation"
            )
    polytope = straightened(rows, list(rates.values()), place, partial(network.added, place=place))
    for condition in polytope.conditions:
        if not implies(premises, condition, known):
            raise InputError(
                f"{condition.place}: this flow allows a rate only where {condition} holds; add that to the invariant"
            )
    values, limits = as_signals(polytope, network, place)
    for name, rate in rates.items():
        flows[name] = Constraint(primed(Name(name)), "==", values.get(rate, Name(rate)), firsts[name].place)
    return limits


def _not_linear(flow: Constraint) -> InputError:
    return InputError(
        f"{flow.place}: the flow {flow} is not an explicit ODE, nor a linear constraint on the rates; "
        "write x' == an expression"
    )
