"""The flows of a SpaceEx location, as explicit equations."""

from clrt_cert.errors import InputError
from clrt_cert.formats.conditions import Comparison
from clrt_cert.formats.polynomials import constant, names_in, polynomial
from clrt_cert.model.model import MAX_STATES

from .network import Network


def read_flows(network: Network, given: list[Comparison]) -> tuple[dict[str, Comparison], list[Comparison]]:
    """Each state's equation, in the order of the declarations, and the bounds of the derivatives that are inputs."""
    flows: dict[str, Comparison] = {}
    rate_bounds: list[Comparison] = []
    for flow in given:
        left, right = (flow.right, flow.left) if "'" in flow.right else (flow.left, flow.right)
        name = left.removesuffix("'")
        if name == left or "'" in right or name not in network.declared:
            raise InputError(f"{flow.place}: the flow {flow} is not an explicit ODE; write x' == an expression")
        if flow.relation != "==":
            rate_bounds.append(_rate_bound(network, name, flow))
            right = network.rates[name]
        if name in flows and flows[name].right != right:
            raise InputError(f"{flow.place}: a second flow for {name}; keep one")
        if name in network.constants and constant(polynomial(right, {}, flow.place)) != 0:
            raise InputError(f'{flow.place}: {name} has a flow but is declared const; declare it dynamics="any"')
        flows[name] = Comparison(left, "==", right, flow.place)
        if len(flows) > MAX_STATES:
            raise InputError(f"{flow.place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    for name, flow in flows.items():
        if flow.right == network.rates.get(name):
            _require_both_bounds(f"{name}'", given)
    return {name: flows[name] for name in network.declared if name in flows}, rate_bounds


def no_flow(network: Network) -> InputError:
    place = network.components[network.system].content.place
    return InputError(f"{place}: the system has no flow; add one such as <flow>x' == -x</flow>")


def _rate_bound(network: Network, state: str, flow: Comparison) -> Comparison:
    """A flow such as x' <= 1 makes the derivative an input, and this is its bound in the invariant."""
    derivative = f"{state}'"
    bound = flow.right if flow.left == derivative else flow.left
    if not network.constants.issuperset(names_in(bound)):
        raise InputError(
            f"{flow.place}: the flow {flow} bounds a derivative by something that is not constant; "
            f"write {derivative} == an expression + u, and bound the input u in the invariant"
        )
    rate = network.rate(state, flow.place)
    left, right = (rate if side == derivative else side for side in (flow.left, flow.right))
    return Comparison(left, flow.relation, right, flow.place)


def _require_both_bounds(derivative: str, flows: list[Comparison]) -> None:
    bounds = [flow for flow in flows if derivative in (flow.left, flow.right)]
    from_above = [(flow.left == derivative) == flow.relation.startswith("<") for flow in bounds]
    if all(from_above) or not any(from_above):
        raise InputError(
            f"{bounds[0].place}: the flow {bounds[0]} bounds {derivative} on one side only; "
            f"give both bounds, as in -1 <= {derivative} <= 1, or an equation"
        )
