"""The rule 'program' compares expressions by a *normal form*, which ignores the order and the grouping of operands.

A normal form is a sum of rational multiples of products of *atoms*. An atom is an input, or a function of normal
forms. Expressions with one normal form are equal wherever both are defined, by induction on their operations.
The atom of a square root stands for that of max(a, 0), which is also the value of a "root". Likewise the atom
exp(c·log(a)) with a rational c > 0 stands for max(a, 0)^c, which is the value of a "power".
"""

from collections import Counter
from fractions import Fraction

from ...arithmetic.order import in_reading_order
from ...arithmetic.tape import MAX_BITS, Tape
from ...cost.work import VALUE, Meter
from ...errors import require

Product = tuple[tuple[int, int], ...]  # the numbers of its atoms in their order, each with an exponent
Form = tuple[tuple[Product, Fraction], ...]  # distinct products in their order, each with a factor other than 0

PARTIAL = ("reciprocal", "log", "sqrt", "asin", "acos")  # the functions that are not defined everywhere
HALF = Fraction(1, 2)


class Algebra:
    """An algebra numbers the atoms of the forms that are to be compared. Its work goes on the meter."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.numbers: dict[str, int] = {}  # by their texts, as a file could make the hashes of fractions collide
        self.atoms: list[tuple[str, Form]] = []

    def inputs(self, names: list[str]) -> list[Form]:
        """The result has the form of each name."""
        return [self.atom(f"name {name}", ()) for name in names]

    def forms_of(self, tape: Tape, inputs: list[Form]) -> tuple[list[Form], set[Form]]:
        """The result has the forms of the tape's outputs, and each atom in its text that is not defined everywhere."""
        forms: dict[int, Form] = {}
        partial = set()
        for index in in_reading_order(tape):
            node = tape.nodes[index]
            if node.op == "input":
                forms[index] = inputs[index]
            elif (value := tape.exact(index)) is not None:
                forms[index] = combined((Fraction(value), ONE))
            else:
                operands = [forms[operand] for operand in node.operands]
                self.meter.charge(VALUE * sum(1 + len(product) for form in operands for product, _ in form))
                forms[index] = self.call(operands) if node.op == "network" else self.applied(node.op, *operands)
            if node.op in PARTIAL and rational(forms[index]) is None:
                partial.add(forms[index])
        return [forms[output] for output in tape.outputs], partial

    def applied(self, op: str, first: Form, second: Form = ()) -> Form:
        """The result is the form of one operation. The greater of a and b is (a + b)/2 + |a − b|/2."""
        match op:
            case "+" | "-":
                return combined((Fraction(1), first), (Fraction(1 if op == "+" else -1), second))
            case "*":
                return self.product(first, second)
            case "square":
                return self.product(first, first)
            case "max":
                return combined((HALF, first), (HALF, second), (HALF, self.magnitude(self.applied("-", first, second))))
            case "power":
                return self.atom("exp", self.product(second, self.atom("log", first)))
            case "reciprocal" if value := rational(first):
                return combined((1 / value, ONE))
        return self.atom("sqrt" if op == "root" else op, first)

    def call(self, operands: list[Form]) -> Form:
        """The result is the form of a call, from those of its network's index, its entry and its arguments."""
        return self.atom(f"network {'; '.join(map(spelling, operands))};", ())

    def magnitude(self, form: Form) -> Form:
        """The result is the form of the absolute value."""
        if (value := rational(form)) is not None:
            return combined((abs(value), ONE))
        return combined((abs(leading(form)), self.atom("abs", normalised(form))))

    def product(self, first: Form, second: Form) -> Form:
        """The result is the form of a product.

        A factor with several terms becomes an atom, and is not multiplied out.
        """
        if (value := rational(first)) is not None:
            return combined((value, second))
        if (value := rational(second)) is not None:
            return combined((value, first))
        exponents: Counter[int] = Counter()
        for factor in (first, second):
            ((atoms, _),) = factor if len(factor) == 1 else self.atom("sum", normalised(factor))
            exponents.update(dict(atoms))
        require(max(exponents.values()).bit_length() <= 64, "format", "an exponent is too large")
        return combined((leading(first) * leading(second), ((tuple(sorted(exponents.items())), Fraction(1)),)))

    def atom(self, function: str, operand: Form) -> Form:
        """The result is the form that is just that function of that operand."""
        number = self.numbers.setdefault(f"{function} {spelling(operand)}", len(self.atoms))
        if number == len(self.atoms):
            self.atoms.append((function, operand))
        return ((((number, 1),), Fraction(1)),)

    def is_linear(self, form: Form) -> bool:
        """This tells whether each of the form's products is 1 or one input."""
        self.meter.charge(VALUE * len(form))
        factors = [factor for product, _ in form for factor in product]
        are_single = all(len(product) <= 1 for product, _ in form)
        return are_single and all(self.atoms[atom][0].startswith("name ") and power == 1 for atom, power in factors)

    def cases_of(self, form: Form) -> tuple[str, Form, Form] | None:
        """If the form has a term k·|a|, the result has it with k·a and with −k·a there.

        It is the greater of those if k is positive, so either is enough to make it positive: the result says "or".
        It takes the last such term, as no other atom has that inside it.
        """
        for product, factor in reversed(form):
            function, operand = self.atoms[product[0][0]] if len(product) == 1 and product[0][1] == 1 else ("", ())
            if function == "abs":
                rest = (Fraction(1), tuple(term for term in form if term[0] != product))
                return (
                    "or" if factor > 0 else "and",
                    combined(rest, (factor, operand)),
                    combined(rest, (-factor, operand)),
                )
        return None


ONE: Form = (((), Fraction(1)),)


def combined(*multiples: tuple[Fraction, Form]) -> Form:
    """The result is the sum of those multiples of forms."""
    factors: dict[Product, Fraction] = {}
    for multiplier, form in multiples:
        for product, factor in form:
            factors[product] = factors.get(product, 0) + multiplier * factor
    bits = [max(factor.numerator.bit_length(), factor.denominator.bit_length()) for factor in factors.values()]
    require(max(bits, default=0) <= MAX_BITS, "format", "a constant is too long")
    return tuple((product, factors[product]) for product in sorted(factors) if factors[product])


def rational(form: Form) -> Fraction | None:
    """The result is the form's value, if it has no atom."""
    return None if any(product for product, _ in form) else sum((factor for _, factor in form), Fraction(0))


def leading(form: Form) -> Fraction:
    """The result is the form's last factor, or 1 if it has none."""
    return form[-1][1] if form else Fraction(1)


def normalised(form: Form) -> Form:
    """The result is the multiple of the form whose last factor is 1."""
    return combined((1 / leading(form), form))


def spelling(form: Form) -> str:
    """The result is a text that no other form has."""
    return " ".join(f"{factor.numerator:x}/{factor.denominator:x}{product}" for product, factor in form)
