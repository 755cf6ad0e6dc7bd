"""A `Reader` goes through another tool's text token by token, and builds an `Expr` for its arithmetic."""

import re
from collections.abc import Collection
from fractions import Fraction
from typing import NoReturn

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import NUMBER, read_decimal
from clrt_cert.expressions.nodes import (
    FUNCTIONS,
    RESERVED,
    Arithmetic,
    Bracketed,
    Call,
    Number,
    Scalar,
    bracketed,
    decimal,
)
from clrt_cert.expressions.parser import no_other_time

NAME = r"[^\W\d][\w.]*"
TOKEN = re.compile(rf"\#.*|\n|{NUMBER}|{NAME}|[<>=!]=|&&|\|\||\S")
MAX_DEPTH = 50
MAX_TOKENS = 1_000_000


def free_name(name: str, taken: Collection[str]) -> str:
    """Return the name, or the nearest one that the model language allows and that is not taken."""
    name = re.sub(r"\W", "_", name)
    while name in taken or name in (*RESERVED, "and", "or"):
        name += "_"
    return name


class Reader:
    """This is a cursor over tokens, at the position `at`. Each format says what its names and powers mean."""

    def __init__(self, text: str, file: str = "", line: int = 1) -> None:
        self.file = file
        self.tokens: list[str] = []
        self.lines: list[int] = []
        self.starts: list[int] = []
        self.at = 0
        self.depth = 0
        first = line
        for match in TOKEN.finditer(text):
            if match[0] == "\n":
                line += 1
            elif not match[0].startswith("#"):
                self.tokens.append(match[0])
                self.lines.append(line)
                self.starts.append(match.start())
            if len(self.tokens) > MAX_TOKENS:
                raise InputError(f"{file}line {line}: over {MAX_TOKENS:,} tokens, which is too large for a model")
        self.lines.append(self.lines[-1] if self.lines else first)

    def peek(self, ahead: int = 0) -> str:
        """Return the next token, or a later one, without passing over it. After the end it is empty."""
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else ""

    def place(self, at: int | None = None) -> str:
        """Name the file and the line of that token, or of the next one."""
        return f"{self.file}line {self.lines[self.at if at is None else at]}"

    def fail(self, cause: str, at: int | None = None) -> NoReturn:
        """Raise an error at that token, or at the next one."""
        raise InputError(f"{self.place(at)}: {cause}")

    def missing(self, what: str) -> NoReturn:
        """Raise the error that says what should have come next."""
        if not self.peek():
            self.fail(f"the text ends too early; add {what}")
        before = self.tokens[self.at - 1] if self.at else ""
        if self.peek() == "," and before.isdigit() and self.peek(1).isdigit():
            self.fail(f"a decimal comma; write {before:.30}.{self.peek(1):.30}")
        if re.fullmatch(NAME, before) and (self.peek(), self.peek(1)) == ("(", "t") and ")" in self.tokens[self.at :]:
            argument = self.tokens[self.at + 1 : self.tokens.index(")", self.at)]
            self.fail(f"{no_other_time(before, ' '.join(argument))}. A product needs its operator")
        self.fail(f"found {self.peek()!r:.40}{f' after {before!r:.40}' if before else ''}; write {what} here")

    def accept(self, *words: str) -> bool:
        """Pass over these words if they come next, and say whether they did."""
        found = all(self.peek(ahead) == word for ahead, word in enumerate(words))
        if found:
            self.at += len(words)
        return found

    def expect(self, *words: str) -> None:
        """Pass over these words, which must come next."""
        if not self.accept(*words):
            self.missing(repr(" ".join(words)))

    def take(self, pattern: str, what: str) -> str:
        """Pass over the next token and return it. It must match the pattern, which `what` describes."""
        if not re.fullmatch(pattern, self.peek()):
            self.missing(what)
        self.at += 1
        return self.tokens[self.at - 1]

    def number(self) -> Fraction:
        """Read a number with an optional sign."""
        negative = not self.accept("+") and self.accept("-")
        value = read_decimal(self.take(NUMBER, "a number"), self.place(self.at - 1))
        return -value if negative else value

    def descend(self) -> None:
        """Count one more level of brackets."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep; remove some brackets")

    def expression(self) -> Scalar:
        """Read a sum of products. Every format ranks these four operators as the model language does."""
        total = self.product()
        while self.at_operator():
            operator = self.take("[-+]", "an operator")
            total = Arithmetic(operator, (total, self.product()))
        return total

    def product(self) -> Scalar:
        """Read factors that are joined by * and /."""
        product = self.factor()
        while self.at_operator() and self.peek() in ("*", "/"):
            operator = self.take("[*/]", "an operator")
            product = Arithmetic(operator, (product, self.factor()))
        return product

    def at_operator(self) -> bool:
        """Tell whether the expression goes on."""
        return self.peek() in ("+", "-", "*", "/")

    def factor(self) -> Scalar:
        """Read a power with any signs before it: -x^2 is -(x^2)."""
        negative = False
        while self.at_sign():
            negative ^= self.peek() == "-"
            self.at += 1
        power = self.power(self.atom())
        return -power if negative else power

    def at_sign(self) -> bool:
        """In both tools a minus that touches a number is part of it, so -2^2 is 4, but - 2^2 and -x^2 are negative."""
        is_base = self.peek() == "-" and re.fullmatch(NUMBER, self.peek(1)) and self.peek(2) == "^"
        if is_base and self.starts[self.at + 1] == self.starts[self.at] + 1:
            return False
        return self.peek() in ("+", "-")

    def atom(self) -> Scalar:
        """Read a number, a name, a call or an expression in brackets."""
        token = self.peek()
        if token == "-":
            return bracketed(decimal(self.number()))
        if re.fullmatch(NUMBER, token):
            self.number()
            return Number(token)
        if token == "(":
            return Bracketed("(", (self.in_brackets(),))
        self.take(NAME, "a number, a name or '('")
        if self.peek() == "(" and token in ("min", "max"):
            return Call(token, self.several_arguments(token))
        if self.peek() == "(" and token in (*FUNCTIONS, "ln"):
            return Call("log" if token == "ln" else token, (self.in_brackets(),))
        return self.meaning(token)

    def in_brackets(self) -> Scalar:
        """Read an expression with the brackets around it."""
        self.expect("(")
        self.descend()
        inner = self.expression()
        self.expect(")")
        self.depth -= 1
        return inner

    def several_arguments(self, name: str) -> tuple[Scalar, ...]:
        """Read the arguments of min or max, with their brackets."""
        self.expect("(")
        self.descend()
        arguments = [self.expression()]
        unclear_comma = None
        while self.peek() == ",":
            if self.between_digits():
                unclear_comma = self.at
            self.at += 1
            arguments.append(self.expression())
        self.expect(")")
        self.depth -= 1
        if len(arguments) == 1:
            self.fail(f"{name} needs two or more arguments, as in {name}(x, 0)", self.at - 1)
        if len(arguments) > 2 and unclear_comma is not None:
            self.fail("this may be a decimal comma; write a point, or a space after the comma", unclear_comma)
        return tuple(arguments)

    def between_digits(self) -> bool:
        """Tell whether the next token, a comma, follows a whole number and touches a digit."""
        is_between = self.tokens[self.at - 1].isdigit() and self.peek(1)[:1].isdigit()
        return is_between and self.starts[self.at + 1] == self.starts[self.at] + 1

    def unknown(self, name: str, advice: str) -> NoReturn:
        """Raise the error for a name that has just been read and that the file does not declare."""
        if self.peek() == "(":
            self.fail(f"unknown function {name!r:.40}; the functions are {', '.join(FUNCTIONS)}", self.at - 1)
        self.fail(f"unknown name {name!r:.40}{advice}", self.at - 1)

    def power(self, base: Scalar) -> Scalar:
        """Return the base with the exponent that follows, if one does."""
        raise NotImplementedError

    def meaning(self, name: str) -> Scalar:
        """Return the operand that the name just read stands for."""
        raise NotImplementedError
