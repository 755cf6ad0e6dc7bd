"""A *program* writes some expressions as linear combinations of the variables and of *terms*.

A term is a product, a quotient, a curve or a call of a network, whose arguments are such combinations of earlier terms.
The certificate chooses the terms, as that decides how tight their relaxations are. The rule 'program' says that they
mean the same.
"""

from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ... import rules
from ...arithmetic.interval import Array, Interval
from ...arithmetic.order import in_reading_order
from ...arithmetic.series import evaluate
from ...arithmetic.tape import Tape
from ...cost.work import VALUE
from ...errors import require
from ...format.certificate import Record
from ...problem.model import Model
from ...problem.scope import Scope
from ...problem.starts import enclosed
from .algebra import ONE, Algebra, Form, combined
from .curves import Curve
from .sets import hull

KINDS = ("product", "quotient", "curve", "network")
MAX_COEFFICIENTS = 4_000_000


class Layer(NamedTuple):
    """A layer is a range of terms of one kind, none of which uses another of them.

    Those of the kind "network" are some `entries` of one call, so they share their arguments.
    """

    kind: str
    terms: slice
    arguments: Interval  # [term and argument, column]
    arity: int
    network: "rules.networks.layers.Network | None" = None
    entries: tuple[int, ...] = ()
    scales: Array | None = None  # of a call's arguments, if they may be divided into tiles


class Program:
    """The columns of its combinations are 1, the states, the time, its inputs and its terms.

    `forms` are the normal forms of its outputs. Wherever all its terms are defined, so are the atoms in `defined`.
    """

    def __init__(self, model: Model, data: Record, algebra: Algebra) -> None:
        self.rows = len(model.states) + 1
        require(set(data["inputs"]) <= model.inputs.keys(), "program", "an input is none of the model's")
        self.input_names = data["inputs"]
        ends = [model.inputs[name] for name in self.input_names]
        self.inputs = hull(enclosed([window.first for window in ends]), enclosed([window.last for window in ends]))
        self.variables = 1 + self.rows + len(ends)  # the columns before the terms
        terms = data["terms"]
        names = [*model.scope.inputs[: self.rows], *data["inputs"], *(term["name"] for term in terms)]
        require(len(set(names)) == len(names), "program", "a name is given twice")
        require(
            all(term["name"].isidentifier() for term in terms), "format", "a name is not made of letters and digits"
        )
        kinds = [next(kind for kind in KINDS if kind in term) for term in terms]
        texts = [arguments_of(kind, term) for kind, term in zip(kinds, terms, strict=True)]
        self.meter = algebra.meter
        self.calls = {index: call_of(model, term) for index, term in enumerate(terms) if "network" in term}
        self.scales = {index: np.array(term["scales"], float) for index, term in enumerate(terms) if "scales" in term}
        coefficients = len(names) * (sum(max(2, len(own)) for own in texts) + len(data["outputs"]))
        require(coefficients <= MAX_COEFFICIENTS, "format", f"a program has over {MAX_COEFFICIENTS} coefficients")
        algebra.meter.charge(VALUE * (coefficients / 10 + len(str(data))))

        scope = Scope(names, {})
        tapes = [scope.compile(own) for own in texts]
        outputs = scope.compile(data["outputs"])
        self.curves = {
            index: Curve(Scope(["z"], {}).compile([term["curve"]]), algebra.meter, "roots" in term)
            for index, term in enumerate(terms)
            if "curve" in term
        }
        self.shared = np.flatnonzero([term.get("shared", False) for term in terms])
        self.outputs, self.uses = coefficients_of(outputs)
        self.moving = np.flatnonzero([outputs.exact(output) != 0 for output in outputs.outputs])
        self.nonlinear = np.flatnonzero(self.uses[:, self.variables :].any(1))
        self.layers = self.layers_of(kinds, texts, tapes)
        self.layers_by_kind = {kind: [at for at, one in enumerate(self.layers) if one.kind == kind] for kind in kinds}

        forms = algebra.inputs(names[: self.variables - 1])
        self.defined: set[Form] = set()
        for index, (kind, tape) in enumerate(zip(kinds, tapes, strict=True)):
            arguments = self.forms_on(algebra, tape, forms)
            if kind == "curve":
                forms += self.forms_on(algebra, self.curves[index].tape, arguments)
                continue
            if kind == "network":
                network, entry = self.calls[index]
                numbers = [combined((Fraction(number), ONE)) for number in (network.index, entry)]
                forms.append(algebra.call([*numbers, *arguments]))
                continue
            if kind == "quotient":
                arguments[1] = algebra.applied("reciprocal", arguments[1])
                self.defined.add(arguments[1])
            forms.append(algebra.product(*arguments))
        self.forms = self.forms_on(algebra, outputs, forms)

    @property
    def terms(self) -> int:
        """This is the number of terms."""
        return self.outputs.shape[1] - self.variables

    def forms_on(self, algebra: Algebra, tape: Tape, inputs: list[Form]) -> list[Form]:
        """The result has the forms of the outputs of one of its tapes."""
        forms, partial = algebra.forms_of(tape, inputs)
        self.defined |= partial
        return forms

    def layers_of(self, kinds: list[str], texts: list[list[str]], tapes: list[Tape]) -> list[Layer]:
        """The result groups terms in a row that have one kind and one depth. Each may use only earlier ones."""
        matrices = []
        depths = np.zeros(self.variables + len(kinds), int)
        self.depends = np.eye(len(depths), self.variables, dtype=bool)  # for each column, on which variables
        for column, tape in enumerate(tapes, self.variables):
            matrix, uses = coefficients_of(tape)
            require(not uses[:, column:].any(), "program", "a term uses itself or a later one")
            matrices.append(matrix)
            depths[column] = 1 + depths[uses.any(0)].max(initial=0)
            self.depends[column] = self.depends[uses.any(0)].any(0)

        def likeness(term: int) -> object:
            call = (self.calls[term][0], texts[term]) if term in self.calls else None
            return kinds[term], depths[self.variables + term], call

        layers = []
        for _, group in groupby(range(len(kinds)), likeness):
            members = list(group)
            first = members[0]
            terms = slice(first, first + len(members))
            layer = Layer(kinds[first], terms, Interval.join(matrices[terms], 0), len(texts[first]))
            if first in self.calls:
                entries = tuple(self.calls[term][1] for term in members)
                require(len(set(entries)) == len(entries), "program", "an entry of a call is given twice in a row")
                layer = layer._replace(arguments=matrices[first], network=self.calls[first][0], entries=entries)
                layer = layer._replace(scales=self.scales.get(first))
            layers.append(layer)
        return layers

    def outputs_using(self, rows: list[int]) -> Array:
        """The result tells which outputs may depend on any of those rows of a set."""
        return np.asarray((self.uses @ self.depends)[:, 1:][:, rows].any(1))

    def check_domain(self, partial: set[Form]) -> None:
        """The model's own text is defined wherever the terms are."""
        require(partial <= self.defined, "program", "it leaves out a part of the model that may be undefined")

    def check_equal(self, algebra: Algebra, tape: Tape, names: list[str]) -> None:
        """The outputs are those of the model's tape, whose inputs have those names."""
        forms, partial = algebra.forms_of(tape, algebra.inputs(names))
        require(forms == self.forms, "program", "its outputs are not the model's expressions")
        self.check_domain(partial)


def arguments_of(kind: str, term: Record) -> list[str]:
    """The result has the texts of a term's arguments."""
    return [term["of"]] if kind == "curve" else list(term["arguments" if kind == "network" else kind])


def call_of(model: Model, term: Record) -> tuple["rules.networks.layers.Network", int]:
    """The result has the network that a term calls, and the entry of its result."""
    require(term["network"] in model.scope.networks, "program", "a network is none of the model's")
    network = model.scope.networks[term["network"]]
    counts = {len(term[key]) for key in ("arguments", "scales") if key in term}
    require(counts == {network.arguments}, "program", "the number of a call's arguments does not fit its network")
    require(term["entry"] < network.results, "program", "the entry of a call does not fit its network")
    return network, term["entry"]


def coefficients_of(tape: Tape) -> tuple[Interval, Array]:
    """The outputs must be linear.

    The result has their coefficients [output, column], and the columns that each names.
    """
    for index in in_reading_order(tape):
        op, operands, _ = tape.nodes[index]
        is_linear = op in ("input", "+", "-") or (op == "*" and tape.constant[operands[0]])
        require(tape.constant[index] or is_linear, "program", "an argument or an output is not linear")
    slopes = tape.copy()
    gradients = slopes.gradients(tape.outputs, range(tape.inputs))
    places = [(row, 1 + variable) for row, gradient in enumerate(gradients) for variable in gradient]
    places += [(row, 0) for row in range(len(gradients))]
    slopes.outputs = [node for gradient in gradients for node in gradient.values()] + tape.outputs
    matrix = Interval.zeros(len(gradients), 1 + tape.inputs)
    uses = np.zeros(matrix.shape, bool)
    if places:
        entries = tuple(np.transpose(places))
        matrix[entries] = evaluate(slopes, Interval.zeros(1, tape.inputs))[0]
        uses[entries] = True
    require(matrix.is_finite.all(), "program", "a coefficient is undefined or too large")
    return matrix, uses
