"""Exact values show what no enclosure can: that 2*pi is twice pi, or that a clock shows the time.

A *form* is a sum of rational multiples of *atoms*. An atom is a text that stands for one real number: 1, the time, or
an operation on other forms. So two expressions with the same form are equal wherever both are defined.
"""

from collections import defaultdict
from fractions import Fraction

from ...arithmetic.order import in_reading_order
from ...arithmetic.tape import Node, Tape
from ...problem.expression import ARITHMETIC
from ...problem.scope import Real

ExactValue = tuple[tuple[str, Fraction], ...]  # its atoms in order, each with its factor. ONE comes first, even with 0
ONE = ""  # the atom for 1, which sorts first
TIME = "(time)"
MAX_LENGTH = 2000  # characters. An expression has no form if that would be longer


def rational(value: Fraction | int) -> ExactValue:
    """The result is the form of a rational."""
    return ((ONE, Fraction(value)),)


def atom(text: str) -> ExactValue:
    """The result is the form of that one atom."""
    return (*rational(0), (text, Fraction(1)))


def combined(*terms: tuple[Fraction | int, ExactValue]) -> ExactValue:
    """The result is the sum of those multiples of forms."""
    factors: dict[str, Fraction] = defaultdict(Fraction)
    for multiple, form in terms:
        for text, factor in form:
            factors[text] += multiple * factor
    return tuple((text, factor) for text, factor in sorted(factors.items()) if factor or text == ONE)


def rate_of(form: ExactValue) -> Fraction:
    """The result is the factor of the time."""
    return dict(form).get(TIME, Fraction(0))


def at_time(form: ExactValue, time: ExactValue) -> ExactValue:
    """The result is the form with that value in place of the time."""
    return combined((1, form), (-rate_of(form), atom(TIME)), (rate_of(form), time))


def forms_of(tape: Tape, inputs: dict[int, ExactValue]) -> list[ExactValue | None]:
    """The result has the forms of the outputs, given those of some inputs.

    One has none if it needs another input, puts an input into a function, or is not linear in time.
    """
    forms: dict[int, ExactValue | None] = {}
    for index in in_reading_order(tape):
        node = tape.nodes[index]
        operands = [form for operand in node.operands if (form := forms[operand]) is not None]
        if node.op == "input":
            form = inputs.get(index)
        elif len(operands) == len(node.operands) and (node.op in ARITHMETIC or tape.constant[index]):
            form = of_operation(node, operands)
        else:
            form = None
        forms[index] = form if form is not None and len(written(form)) <= MAX_LENGTH else None
    return [forms[output] for output in tape.outputs]


def of_operation(node: Node, operands: list[ExactValue]) -> ExactValue | None:
    """The result is the form of a node, from those of its operands, or None if it has none."""
    if node.op == "number" and node.value is not None:
        return rational(node.value)
    if node.op in ("+", "-"):
        return combined((1, operands[0]), (1 if node.op == "+" else -1, operands[1]))
    if node.op == "*":
        return product(*operands)
    if node.op == "reciprocal":
        factor, rest = factored(operands[0])
        return combined((1 / factor, atom(f"1/({written(rest)})"))) if factor else None
    return atom(f"{node.op}({', '.join(map(written, operands))})")


def product(first: ExactValue, second: ExactValue) -> ExactValue | None:
    """The result is the form of a product.

    Rational factors stay outside the atom, so that 2*pi*sqrt(3) is twice pi*sqrt(3).
    """
    first_factor, first_rest = factored(first)
    second_factor, second_rest = factored(second)
    if first_rest == rational(1):
        return combined((first_factor, second))
    if second_rest == rational(1):
        return combined((second_factor, first))
    if rate_of(first) or rate_of(second):
        return None
    texts = sorted([written(first_rest), written(second_rest)])
    return combined((first_factor * second_factor, atom(f"({texts[0]})*({texts[1]})")))


def factored(form: ExactValue) -> tuple[Fraction, ExactValue]:
    """The result is the form as a rational times a form whose last factor is 1."""
    _, factor = form[-1]
    return factor, combined((1 / factor, form)) if factor else rational(1)


def written(form: ExactValue) -> str:
    """The result is a text that is the same only for equal forms."""
    return " + ".join(f"{factor.numerator:x}/{factor.denominator:x}[{text}]" for text, factor in form)


def exact_value_of(real: Real) -> ExactValue:
    """The result is the exact value of a constant, rational or not."""
    return real.form or rational(real.low)
