"""The parser of the model language turns text into an `Expr`. No text is ever evaluated as Python."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from clrt_cert.errors import InputError, suggestion

from .decimals import NUMBER, read_decimal
from .expr import Expr, Precedence
from .nodes import (
    COMPARISONS,
    FUNCTIONS,
    NOTATION_FUNCTIONS,
    Arithmetic,
    Bracketed,
    Call,
    Comparison,
    Junction,
    Name,
    NetworkCall,
    Number,
    Pi,
    Power,
    Predicate,
    Scalar,
    Signed,
)

if TYPE_CHECKING:
    from clrt_cert.networks.network import Network

DISCONTINUOUS = (
    *("heaviside", "step", "piecewise", "diracdelta", "kroneckerdelta"),
    *("ceil", "ceiling", "trunc", "frac", "mod"),
)
OTHER_SPELLINGS = {
    "ln": "log",
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "e": "exp(1)",
    "E": "exp(1)",
    "Pi": "pi",
    "PI": "pi",
    "pow": "x^y",
    "fabs": "abs",
    "Abs": "abs",
    "Min": "min",
    "Max": "max",
    "sat": "clip(x, low, high)",
    "clamp": "clip(x, low, high)",
    "sgn": "sign",
    "signum": "sign",
    "arctan2": "atan2",
    "where": "if(condition, a, b)",
    "relu": "max(x, 0)",
}
TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>\w+)|(?P<symbol>[<>]=|\S)")
MAX_DEPTH = 60  # of brackets, signs and exponents within one another
EXCERPT = 30  # characters that a message quotes on each side of a mistake
OPERATORS = {
    "or": Precedence.OR,
    "and": Precedence.AND,
    **dict.fromkeys(COMPARISONS, Precedence.COMPARISON),
    **dict.fromkeys("+-", Precedence.SUM),
    **dict.fromkeys("*/", Precedence.PRODUCT),
}
HINTS = {  # for a token that the language does not have
    "=": "use <, <=, > or >=",
    "&": "write 'and'",
    "|": "write 'or', or abs(x) for |x|",
    "[": "an interval belongs in [parameters] if it is constant, and else in [inputs]",
    "√": "write sqrt(...)",
    **dict.fromkeys("'′’", "give each derivative a variable of its own"),
}


class Names(frozenset[str]):
    """These are the names of a model. Those that are `varying` have a value at each time, so x(t - 1) is no product.

    The names of its `networks` are not among them, as they stand only before a bracket.
    """

    varying: frozenset[str] = frozenset()
    networks: Mapping[str, Network] = {}

    @staticmethod
    def of(varying: Iterable[str], others: Iterable[str], networks: Mapping[str, Network] | None = None) -> Names:
        """Collect the names that vary, the others, and any networks."""
        own = frozenset(varying)
        names = Names(own.union(others))
        names.varying = own
        names.networks = networks or {}
        return names


def networks_among(names: Collection[str]) -> Mapping[str, Network]:
    """Return the networks that an expression with those names may call."""
    return names.networks if isinstance(names, Names) else {}


def misfit(call: NetworkCall, names: Collection[str]) -> str | None:
    """Explain what is wrong with that call, if anything is."""
    if (network := networks_among(names).get(call.network)) is None:
        return f"the network {call.network} cannot be called here, but in an equation, a jump or a property"
    if len(call.operands) != network.arguments:
        return f"the network {call.network} takes {network.arguments} argument(s), but has {len(call.operands)} here"
    if call.entry >= network.results:
        return f"the network {call.network} has the entries 0 to {network.results - 1}, so there is no [{call.entry}]"
    return None


def no_other_time(name: str, argument: str) -> str:
    """Explain why a name cannot have this time in brackets after it, and what to write instead."""
    call = f"{name}({argument:.40})"
    if argument == "t":
        return f"{call} needs no argument, as a name stands for its value at the current time; write {name}"
    if "t" in re.findall(r"\w+", argument):
        return (
            f"{call} is a delay or another shift in time, and a model can use only current values; replace it by an "
            f"input that takes all its values, or approximate a delay d by a variable with lag' = ({name} - lag)/d. "
            "For a sampled value, give its timed jump a 'delay'"
        )
    return (
        f"{call} is a value at a fixed time, and a model can use neither that nor a delay; keep the value in a new "
        "variable with the equation 0, by its initial value or by a jump with 'at'. A product needs its operator"
    )


def parse_scalar(text: str, names: Collection[str], place: str) -> Scalar:
    """Parse an expression with a real value that may use those names. Each error starts with the `place`."""
    node = Parser(text, names, place).whole()
    if not isinstance(node, Scalar):
        raise InputError(f"{place}: expected an expression, found the condition {text!r:.80}")
    return node


def parse_predicate(text: str, names: Collection[str], place: str) -> Predicate:
    """Parse a condition that may use those names. Each error starts with the `place`."""
    node = Parser(text, names, place).whole()
    if not isinstance(node, Predicate):
        raise InputError(f"{place}: {text!r:.80} is not an inequality; compare it with <, <=, > or >=")
    return node


def confirm_parsable(expression: Expr, names: Collection[str], place: str) -> None:
    """Apply the parser's limits to an expression that was built in another way, since a certificate holds its text."""

    def nesting(node: Expr, of_operands: list[int]) -> int:
        if isinstance(node, Number):
            read_decimal(node.symbol, place)
        if isinstance(node, Name) and node.symbol not in names:
            raise InputError(f"{place}: {unknown_name(node.symbol, names, is_called=False)}")
        if isinstance(node, Call) and node.symbol not in FUNCTIONS:
            raise InputError(f"{place}: {unknown_name(node.symbol, (), is_called=True)}")
        if isinstance(node, Call) and (len(of_operands) > 1) != (node.symbol in ("min", "max")):
            raise InputError(f"{place}: {node!r:.60} has the wrong number of arguments")
        if isinstance(node, NetworkCall) and (cause := misfit(node, names)):
            raise InputError(f"{place}: {cause}")
        if isinstance(node, Power):
            return max(of_operands[0], 1 + of_operands[1])
        if isinstance(node, Arithmetic | Predicate):
            return max(of_operands)
        return 1 + max(of_operands, default=0)

    if expression.fold(nesting) > MAX_DEPTH:
        raise InputError(f"{place}: nested more than {MAX_DEPTH} deep, in {expression!r:.60}")


def unknown_name(name: str, names: Collection[str], is_called: bool) -> str:
    """Explain what to write in place of a name or a function that the model does not have."""
    if is_called and name.lower() in DISCONTINUOUS:
        return f"{name} jumps; write it with if(condition, a, b) or sign, or in a reset also with floor or round"
    if name in OTHER_SPELLINGS:
        return f"unknown name {name!r} (write {OTHER_SPELLINGS[name]})"
    hint = suggestion(name, [*names, *networks_among(names), *FUNCTIONS, *NOTATION_FUNCTIONS, "pi"])
    advice = (
        f" (the functions are {', '.join(FUNCTIONS + NOTATION_FUNCTIONS)})"
        if is_called
        else " (define it in [parameters])"
    )
    return f"unknown name {name!r}{hint or advice}"


class Parser:
    """This parser works by precedence climbing. `at` is the position of the next token."""

    operators_known: Mapping[str, int] = OPERATORS

    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        self.text = text
        self.names = names
        self.place = place
        self.varying = names.varying if isinstance(names, Names) else frozenset[str]()
        self.tokens = list(TOKEN.finditer(text))
        self.at = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        position = self.at + ahead
        return self.tokens[position][0] if 0 <= position < len(self.tokens) else ""

    def fail(self, cause: str) -> NoReturn:
        column = self.tokens[self.at].start() if self.peek() else len(self.text)
        excerpt = self.text[max(0, column - EXCERPT) : column + EXCERPT]
        raise InputError(f"{self.place}: {cause}, at column {column + 1} of {excerpt!r}")

    def unexpected(self) -> NoReturn:
        before = self.peek(-1)
        token = self.peek()
        after = self.peek(1)
        if not token:
            self.fail("the text ends too early: an operand or ')' is missing" if before else "the text is empty")
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            self.fail(f"a decimal comma; write {before}.{after}")
        if re.match(r"[\w(.]", token) and re.search(r"[\w).]$", before) and token not in ("and", "or"):
            self.fail(f"an operator is missing; write {before}*{token}")
        self.fail(f"unexpected {token!r}" + (f"; {HINTS[token]}" if token in HINTS else ""))

    def scalars(self, *operands: Expr, cause: str = "an inequality is not a number") -> tuple[Expr, ...]:
        for operand in operands:
            if not isinstance(operand, Scalar):
                self.fail(cause)
        return operands

    def whole(self) -> Expr:
        node = self.chain()
        if self.peek():
            self.unexpected()
        return node.with_source(self.text)

    def chain(self, least: int = Precedence.OR) -> Expr:
        """Read operands that are joined by operators of at least that precedence. They group from the left."""
        left = self.signed()
        while (precedence := self.operators_known.get(operator := self.peek(), Precedence.ANY)) >= least:
            if precedence < Precedence.COMPARISON:
                left = self.junction(operator, left)
                continue
            self.at += 1
            right = self.chain(precedence + 1)
            if precedence == Precedence.COMPARISON:
                cause = "inequalities cannot be chained; write 'a < x and x < b'"
                left = Comparison(operator, self.scalars(left, right, cause=cause))
            else:
                left = Arithmetic(operator, self.scalars(left, right))
        return left

    def junction(self, word: str, first: Expr) -> Junction:
        parts = [first]
        while self.peek() == word:
            self.at += 1
            parts.append(self.chain(OPERATORS[word] + 1))
            if not (isinstance(first, Predicate) and isinstance(parts[-1], Predicate)):
                self.fail(f"'{word}' joins inequalities")
        return Junction(word, tuple(parts))

    def signed(self) -> Expr:
        """Read a power with any signs before it: -x^2 is -(x^2), and x^y^z is x^(y^z)."""
        with self.nested():
            if (sign := self.peek()) in ("+", "-"):
                self.at += 1
                return Signed(sign, self.scalars(self.signed()))
            node = self.atom()
            if self.peek() != "^":
                return node
            self.at += 1
            return Power("^", self.scalars(node, self.signed()))

    @contextmanager
    def nested(self) -> Iterator[None]:
        """The block reads a part that is one level deeper."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep")
        yield
        self.depth -= 1

    def atom(self) -> Expr:
        token = self.peek()
        if token == "(":
            inner = self.in_brackets()
            return Bracketed("(", (inner,)) if isinstance(inner, Scalar) else inner
        kind = self.tokens[self.at].lastgroup if token else None
        if kind not in ("number", "name") or token in ("and", "or"):
            self.unexpected()
        is_called = self.peek(1) == "("
        if token in networks_among(self.names):
            return self.network_call(token)
        if kind == "name" and token not in self.names and token not in (*FUNCTIONS, "pi"):
            self.fail(unknown_name(token, self.names, is_called))
        self.at += 1
        if kind == "number":
            read_decimal(token, self.place)
            return Number(token)
        if token in FUNCTIONS and is_called:
            arguments = self.several_arguments(token) if token in ("min", "max") else [self.in_brackets()]
            return Call(token, self.scalars(*arguments))
        if token in FUNCTIONS and token not in self.names:
            self.fail(f"{token} needs brackets; write {token}(x), or {token}(x)^2 for its square")
        if is_called and token in self.varying and token != "t":
            self.refuse_time_argument(token)
        return Name(token) if token in self.names else Pi("pi")

    def network_call(self, name: str) -> NetworkCall:
        """Read the name of a network, its arguments and the index of an entry."""
        self.at += 1
        arguments: list[Expr] = []
        while self.peek() == ("," if arguments else "("):
            self.at += 1
            arguments.append(self.chain())
        if not arguments or not re.fullmatch(r"\) \[ [0-9]{1,9} \]", " ".join(map(self.peek, range(4)))):
            self.fail(f"a network needs its arguments and the index of an entry, as in {name}(x, v)[0]")
        call = NetworkCall.of(name, int(self.peek(2)), self.scalars(*arguments))
        if cause := misfit(call, self.names):
            self.fail(cause)
        self.at += 4
        return call

    def in_brackets(self) -> Expr:
        self.at += 1
        inner = self.chain()
        if self.peek() != ")":
            self.unexpected()
        self.at += 1
        return inner

    def refuse_time_argument(self, name: str) -> None:
        """The brackets that come next hold a time if they name t or nothing that varies. Else they are a factor."""
        words: list[str] = []
        level = 0
        for token in self.tokens[self.at :]:
            level += {"(": 1, ")": -1}.get(token[0], 0)
            if level == 0:
                argument = self.text[self.tokens[self.at].end() : token.start()].strip()
                if argument and ("t" in words or self.varying.isdisjoint(words)):
                    self.fail(no_other_time(name, argument))
                return
            words.append(token[0])

    def several_arguments(self, function: str) -> list[Expr]:
        """Read the arguments of min or max, with their brackets."""
        arguments: list[Expr] = []
        comma_between_digits = None
        while self.peek() == ("," if arguments else "("):
            column = self.tokens[self.at].start()
            if re.fullmatch("[0-9],[0-9]", self.text[column - 1 : column + 2]):
                comma_between_digits = self.at
            self.at += 1
            arguments.append(self.chain())
        if self.peek() != ")":
            self.unexpected()
        if len(arguments) == 1:
            self.fail(f"{function} needs two or more arguments, as in {function}(x, 0)")
        if len(arguments) > 2 and comma_between_digits is not None:
            self.at = comma_between_digits
            self.fail("this may be a decimal comma; write a point, or a space after the comma")
        self.at += 1
        return arguments
