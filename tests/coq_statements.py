"""A reader of the statements for Coq, which shares nothing with their writer. It evaluates them in floats.

The operators bind as they do in Coq. A relation is not decided, but kept with the values of its sides.
"""

import operator
import re
from functools import partial
from typing import NamedTuple

import numpy as np

TOKEN = re.compile(r"[\d.]+|[^\W\d][\w']*|->|=>|:=|<=|>=|/\\|\\/|%\w+|\S")
RELATIONS = ("<", "<=", ">", ">=", "=")
INFIX = {"^": (30, 30), "*": (40, 39), "/": (40, 39), "+": (50, 49), "-": (50, 49), "#": (55, 54)}  # own, right
INFIX |= dict.fromkeys(RELATIONS, (70, 69)) | {"/\\": (80, 80), "\\/": (85, 85), "->": (99, 200)}
ARITHMETIC = {"^": pow, "*": operator.mul, "/": operator.truediv, "+": operator.add, "-": operator.sub}
ARITHMETIC["#"] = operator.truediv


class Fact(NamedTuple):
    """Its kind is a relation, a junction, "->", "solves" or "stops". `a <= b <= c` has the kind "<= <="."""

    kind: str
    parts: tuple

    def split(self, kind):
        """The operands of a chain of that junction."""
        return [self.parts[0], *self.parts[1].split(kind)] if self.kind == kind else [self]

    @property
    def margin(self):
        if self.kind in ("/\\", "\\/"):
            return (min if self.kind == "/\\" else max)(part.margin for part in self.parts)
        left, right = self.parts
        return right - left if self.kind[0] == "<" else left - right


def curried(function, count):
    return lambda value: function(value) if count == 1 else curried(partial(function, value), count - 1)


def network_value(layers, arguments, entry):
    values = [arguments]
    for sources, layer in layers:
        values.append(layer([z for source in sources for z in values[int(source)]]))
    return values[-1][int(entry)]


LIBRARY = {name: getattr(np, name) for name in ["sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"]}
LIBRARY |= {"ln": np.log, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "Rabs": abs, "PI": np.pi}
LIBRARY |= {"Rmin": curried(min, 2), "Rmax": curried(max, 2), "Rpower": curried(pow, 2)}
LIBRARY |= {
    "solves": curried(lambda *parts: Fact("solves", parts), 4),
    "stops": curried(lambda *parts: Fact("stops", parts), 3),
    "begins": curried(lambda times, k: times[int(k)], 2),
    "ends": curried(lambda times, last, stop, k: times[int(k) + 1] if k < last else stop, 4),
    "nth": curried(lambda k, items, default: [*items, default][min(int(k), len(items))], 3),
    "call": curried(network_value, 3),
    "repeat": curried(lambda item, count: [item] * int(count), 2),
    "Dense": curried(lambda rows, z: np.dot(rows, z).tolist(), 2),
    "Entrywise": curried(lambda functions, z: [f(x) for f, x in zip(functions, z, strict=True)], 2),
    "Shift": curried(operator.add, 2),
    "Scale": curried(operator.mul, 2),
    "Normalize": curried(lambda variance, z: z / variance**0.5, 2),
    "Relu": partial(max, 0),
    "LeakyRelu": curried(lambda slope, z: max(z, 0) + slope * min(z, 0), 2),
    "Clip": curried(lambda low, high, z: min(max(z, low), high), 3),
    "Tanh": np.tanh,
    "Sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "Softplus": lambda z: np.log1p(np.exp(z)),
    "Elu": curried(lambda factor, z: max(z, 0) + factor * np.expm1(min(z, 0)), 2),
}


class Reader:
    """Each term becomes a function of the names' values. A name that `forall` binds must be given one."""

    def __init__(self, text):
        self.rest = ["end", *reversed([word for word in TOKEN.findall(text) if word[0] != "%"])]

    def binders(self, stop):
        names = []
        while (word := self.rest.pop()) != stop:
            if word == ":":
                while self.rest.pop() != ")":
                    pass
            elif word != "(":
                names.append(word)
        return names

    def term(self, level=200):
        word = self.rest[-1]
        if word in ("forall", "fun", "let"):
            return self.binding(self.rest.pop())
        if word == "-":
            self.rest.pop()
            operand = self.term(35)
            left = lambda names: -operand(names)  # noqa: E731
        else:
            left = self.atom()
            while self.rest[-1] not in (*INFIX, ")", "]", ";", ",", "in", "end"):
                left = combined(lambda f, x: f(x), left, self.atom())
        while INFIX.get(self.rest[-1], (999,))[0] <= level:
            symbol = self.rest.pop()
            operands = [left, self.term(INFIX[symbol][1])]
            if symbol in RELATIONS and self.rest[-1] in RELATIONS:
                symbol += " " + self.rest.pop()
                operands.append(self.term(69))
            left = combined(ARITHMETIC.get(symbol, lambda *parts, kind=symbol: Fact(kind, parts)), *operands)
        return left

    def binding(self, word):
        bound = self.binders({"forall": ",", "fun": "=>", "let": ":="}[word])
        body = self.term()
        if word == "forall":
            return body
        if word == "fun":
            return abstracted(bound, body)
        assert self.rest.pop() == "in"
        value, rest = abstracted(bound[1:], body), self.term()
        return lambda names: rest(names | {bound[0]: value(names)})

    def atom(self):
        word = self.rest.pop()
        if word not in "([":
            return lambda names: float(word) if word[0].isdigit() else names[word]
        items = [self.term()]
        while self.rest.pop() in ";,":
            items.append(self.term())
        return items[0] if word == "(" and len(items) == 1 else combined(lambda *parts: list(parts), *items)


def combined(function, *terms):
    return lambda names: function(*(term(names) for term in terms))


def abstracted(bound, body):
    if not bound:
        return body
    return lambda names: curried(lambda *values: body(names | dict(zip(bound, values, strict=True))), len(bound))


def definitions_in(text):
    """{name: term} for the module Statement of a file."""
    module = re.sub(r"\(\*.*?\*\)", "", text.partition("Module Statement.")[2].partition("End Statement.")[0])
    return {name: Reader(body).term() for name, body in re.findall(r"(?s)Definition (\S+) : .*? :=(.*?)\.\n", module)}
