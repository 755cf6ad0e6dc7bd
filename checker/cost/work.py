"""This is an estimate of how long a check will take, made before the work is done. No rule rests on it.

The unit is a second on one core of an ordinary machine. Each term is a count, times the price of what it counts.
`python -m benchmarks work` compares the estimates with the clock.
"""

from collections import Counter
from functools import lru_cache
from typing import Any

from .. import rules
from ..arithmetic.basis import Shape
from ..arithmetic.tape import Tape
from ..arithmetic.trees import Tree
from ..errors import require
from ..format.certificate import Chunk, Leg
from ..problem.expression import MAX_CASES
from ..problem.model import Dynamics, Model, Property, flattened, texts_of, variables_of
from ..problem.scope import is_literal
from ..problem.starts import Region

MAX_WORK = 1800.0

CALL = 30e-6  # an operation on intervals, whatever its size
ENTRY = 20e-9  # each entry of its result
PAIR = 3e-9  # a pair of terms in a product of polynomials
FLOP = 0.2e-9  # a multiplication within a matrix product
VALUE = 30e-6  # a value from mpmath, or a step of exact arithmetic on the longest constants
LEG = 8e-3  # the schema's work on a leg, apart from its axes
RULE_CALLS = 500  # the operations that the rules apply to a chunk
RULE_MATRICES = 150  # the operations on n × n matrices among them
POLYNOMIAL_OPS = ("+", "-", "scale", "*", "square")


class Meter:
    """A meter adds up the estimates, and refuses once they pass the limit."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.total = 0.0

    def charge(self, seconds: float) -> None:
        """This adds an estimate in seconds, and rejects the certificate if the total is then above the limit."""
        self.total += seconds
        excess = f"checking would take an estimated {self.total:.0f} s or more, above the limit of {self.limit:g} s"
        require(self.total <= self.limit, "input", f"{excess}; --max-work lifts it")


def of_schema(data: Any) -> float:
    """The result is the time to hold a certificate against the schema. The data may still be anything at all."""
    verdicts = members(under(data, "verdicts"))
    has_signals = any(under(verdict, "signal") for verdict in verdicts)
    has_graphs = under(data, "stages") or under(data, "starts") or any(under(verdict, "run") for verdict in verdicts)
    work = of_legs(data) + (rules.inputs.cost.of_signals(data) if has_signals else 0)
    return work + (rules.hybrid.cost.of_graphs(data) if has_graphs else 0)


def of_legs(data: Any) -> float:
    """The result is the time to hold the legs of a certificate, or of a stage, against the schema."""
    legs = members(under(data, "legs")) + members(under(data, "pieces")) + [under(data, "response")]
    axes = sum(len(members(under(leg, key))) for leg in legs for key in ("grades", "linear", "metrics"))
    return LEG * len(legs) + VALUE * axes


def under(data: Any, key: str) -> Any:
    """The result is the value of that key, if the data is a table that has it."""
    return data.get(key) if isinstance(data, dict) else None


def members(data: Any) -> list[Any]:
    """The result has the values of a table or a list; anything else has none."""
    return list(data.values()) if isinstance(data, dict) else data if isinstance(data, list) else []


def of_model(data: dict[str, Any], counterexamples: int) -> float:
    """The result is the time to parse a model, with each character as exact arithmetic, and to test each start."""
    expressions, constants = texts_of(data)
    formulas = [text for text in constants if not is_literal(text)]
    properties = len(data.get("property", []))
    ball = len(data.get("initial_ball", {}).get("center", {}))
    has_kinks = any(name in text for text in expressions for name in ("abs", "min", "max"))
    parsing = (4 + (MAX_CASES if has_kinks else 0)) * sum(map(len, expressions))
    ball_tests = ball**2 * (1 + 16 * counterexamples)

    # Each formula, and each end of one at each counterexample, may need all named expressions on a tape of its own.
    starts = [*data.get("initial", {}).values(), *data.get("parameters", {}).values()]
    ends = [text for start in starts if isinstance(start, list) for text in flattened(start)] if formulas else []
    tapes = 2 + len(formulas) + properties + counterexamples * (1 + 2 * len(ends))
    named = sum(len(text) + 20 for text in [*formulas, *flattened(data.get("definitions", {}))])
    each_tape = named + len(data.get("parameters", {}))
    return VALUE * (parsing * per_gradient(len(variables_of(data))) + ball_tests + tapes * each_tape)


def per_gradient(states: int) -> float:
    """The prices of derivatives are for small models. In a large one, each node may have an entry for each state."""
    return 1.0 if states <= 100 else states / 50


def of_start(model: Model, region: Region, leg: Leg) -> float:
    """The result is the time for the first set of a route."""
    first = leg.first.shape.with_every_axis()
    work = RULE_CALLS * CALL / 2 + 2 * of_tables(first, 0) + 2 * of_series(model.rough_field, Shape((), 0), 1, 1)
    n = len(model.states)
    work += RULE_MATRICES * n * (n + first.size) * (ENTRY + 4 * n * FLOP) / 4  # the last set too
    if region.formulas is not None:
        work += of_series(region.formulas, first, 1, 1)
    return work


def of_end(leg: Leg) -> float:
    """The result is the time for the final bounds of a route."""
    last = leg.last.shape
    trees = sum(of_tree(tree, last.size, last.top) for pair in leg.end_trees for tree in pair)
    return RULE_CALLS * CALL / 2 + of_tables(last, 0) + trees


def of_tables(shape: Shape, order: int) -> float:
    """The result is the time for the monomials with and without time, and their products."""
    listing = len(shape.grades) ** 2 * shape.size * ENTRY / 16
    return ENTRY * (shape.pairs + shape.size * len(shape.grades) * (order + 20)) + CALL * shape.size / 4 + listing


def of_chunk(model: Dynamics, chunk: Chunk) -> float:
    """The result is the time to apply the rules for segments to a chunk."""
    return (rules.stiff.cost.of_stiff_steps if chunk[0].form.stiff.order else of_explicit_steps)(model, chunk)


def of_explicit_steps(model: Dynamics, chunk: Chunk) -> float:
    """The result is the same for steps that follow the Taylor polynomials of their solutions."""
    n = len(model.states)
    count = len(chunk)
    shape = chunk[0].form.shape
    sketch = chunk[0].form.sketch
    orders = chunk[0].form.orders
    terms = shape.size * (orders.center + 1)
    point = Shape((), 0)
    matrix = n * n * ENTRY + 4 * n**3 * FLOP

    work = RULE_CALLS * CALL + of_tables(shape, orders.center) + of_tables(sketch, 0)
    work += count * (4 * CALL + (RULE_MATRICES + orders.gradient * orders.jacobian) * matrix)
    work += count * n * terms * (12 * ENTRY + 12 * n * FLOP)
    work += of_series(model.field, shape, orders.center, count)
    work += of_series(model.field, sketch, orders.center + 1, count)
    work += 2 * of_series(model.jacobian, sketch, orders.jacobian + 1, count)

    if model.is_forced:
        work += rules.inputs.cost.of_forcing(model, chunk)
    if codes := sum(len(segment.speed.tree) for segment in chunk if segment.speed):
        work += codes * (CALL + RULE_MATRICES * matrix / 3) + 3 * of_series(model.jacobian, point, 1, codes)
    return work


def of_properties(model: Model, chunk: Chunk, proved: list[Property]) -> float:
    """The result is the time to prove those properties on a chunk."""
    shape = chunk[0].form.shape
    orders = chunk[0].form.orders
    terms = shape.size * (orders.center + 1)
    count = len(chunk)
    work = 0.0
    for claim in proved:
        work += of_expansion(claim.smooth.tape, chunk)
        work += rules.kinks.cost.of_kinks(claim.smooth, chunk) if claim.smooth.kinds else 0
        coefficients = terms * len(claim.rough.outputs)
        top = max(shape.top, orders.center)
        trees = [segment.trees.get(claim.name, []) for segment in chunk]
        work += sum(of_tree(tree, coefficients, top) + len(claim.formula) * CALL / 10 for tree in trees)
        work += count * (CALL + 6 * coefficients * ENTRY)
        if claim.window != model.horizon or not model.horizon.first.is_decimal or not model.horizon.last.is_decimal:
            work += 2 * orders.center**2 * VALUE  # the binomials for the steps that its ends cut
    return work


def of_expansion(tape: Tape, chunk: Chunk) -> float:
    """The result is the time to expand a tape along the solutions of a chunk."""
    form = chunk[0].form
    remainder = of_series(tape, Shape((), 0), form.orders.center + 1, len(chunk))
    return of_series(tape, form.shape, form.orders.center, len(chunk)) + remainder


def of_series(tape: Tape, shape: Shape, orders: int, rows: int) -> float:
    """The result is the time for that many orders of Taylor coefficients of every node, for that many rows at once."""
    one_product = rows * (4 * shape.size * ENTRY + shape.pairs * PAIR)
    entries = 2 * shape.size + 4 * shape.generators
    series_product = rows * orders * (orders * (entries * ENTRY + shape.pairs * FLOP) + shape.pairs * PAIR)
    calls_in_product = 2 if shape.size == 1 else 8 + shape.top + (10 if shape.generators else 0)
    work = rows * orders * shape.size * ENTRY * (len(tape.nodes) + len(tape.outputs))
    batches, nodes = census(tape)
    for op in batches:
        work += batches[op] * orders * CALL
        if op not in ("+", "-", "scale"):
            work += batches[op] * orders * calls_in_product * CALL + nodes[op] * series_product
        if op not in POLYNOMIAL_OPS:
            work += batches[op] * 10 * CALL + nodes[op] * rows * 2 * VALUE
        if op not in POLYNOMIAL_OPS and shape.size > 1:
            work += (shape.top + 1) * (batches[op] * 40 * CALL + nodes[op] * one_product) + nodes[op] * rows * 8 * VALUE
    return work


@lru_cache(maxsize=128)
def census(tape: Tape) -> tuple[Counter[str], Counter[str]]:
    """The result says how many batches and how many nodes have each operation."""
    return Counter(batch.op for batch in tape.batches), Counter(b.op for b in tape.batches for _ in b.nodes)


def of_tree(tree: Tree, coefficients: int, top: int) -> float:
    """The result is the time to replay a tree on polynomials with that many coefficients, and exponents up to `top`."""
    inner = len(tree) - 1
    return len(tree) * (3 * CALL + coefficients * ENTRY) + max(0, inner) * (10 * CALL + 2 * coefficients * top * ENTRY)
