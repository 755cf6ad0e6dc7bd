"""This module turns the flows of a SpaceEx location into explicit equations."""

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, names_in
from clrt_cert.formats.conditions import Constraint
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.model.model import MAX_STATES

from .formulas import has_prime, primed, primed_name
from .network import Network


def read_flows(network: Network, given: list[Constraint]) -> tuple[dict[str, Constraint], list[Constraint]]:
    """Return each state's equation, in the order of the declarations, and the bounds on derivatives that are inputs."""
    flows: dict[str, Constraint] = {}
    rate_bounds: list[Constraint] = []
    for flow in given:
        left, right = (flow.right, flow.left) if has_prime(flow.right) else (flow.left, flow.right)
        name = primed_name(left)
        if name is None or has_prime(right) or name not in network.declared:
            raise InputError(f"{flow.place}: the flow {flow} is not an explicit ODE; write x' == an expression")
        if flow.relation != "==":
            rate_bounds.append(_rate_bound(network, name, flow))
            right = Name(network.rates[name])
        if name in flows and flows[name].right != right:
            raise InputError(f"{flow.place}: a second flow for {name}; keep one")
        if name in network.constants and constant(polynomial(right, {})) != 0:
            raise InputError(f'{flow.place}: {name} has a flow but is declared const; declare it dynamics="any"')
        flows[name] = Constraint(left, "==", right, flow.place)
        if len(flows) > MAX_STATES:
            raise InputError(f"{flow.place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    for name, flow in flows.items():
        if name in network.rates and flow.right == Name(network.rates[name]):
            _require_both_bounds(name, given)
    return {name: flows[name] for name in network.declared if name in flows}, rate_bounds


def no_flow(network: Network) -> InputError:
    """Return the error for a system in which nothing has a flow."""
    place = network.components[network.system].content.place
    return InputError(f"{place}: the system has no flow; add one such as <flow>x' == -x</flow>")


def _rate_bound(network: Network, state: str, flow: Constraint) -> Constraint:
    """A flow such as x' <= 1 makes the derivative an input, and this is its bound in the invariant."""
    derivative = primed(Name(state))
    bound = flow.right if flow.left == derivative else flow.left
    if not network.constants.issuperset(names_in(bound)):
        raise InputError(
            f"{flow.place}: the flow {flow} bounds a derivative by something that is not constant; "
            f"write {derivative} == an expression + u, and bound the input u in the invariant"
        )
    rate = Name(network.rate(state, flow.place))
    left, right = (rate if side == derivative else side for side in (flow.left, flow.right))
    return Constraint(left, flow.relation, right, flow.place)


def _require_both_bounds(state: str, flows: list[Constraint]) -> None:
    derivative = primed(Name(state))
    bounds = [flow for flow in flows if derivative in (flow.left, flow.right)]
    from_above = [(flow.left == derivative) == (flow.relation in ("<", "<=")) for flow in bounds]
    if all(from_above) or not any(from_above):
        raise InputError(
            f"{bounds[0].place}: the flow {bounds[0]} bounds {derivative} on one side only; "
            f"give both bounds, as in -1 <= {derivative} <= 1, or an equation"
        )
