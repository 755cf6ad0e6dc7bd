"""Other tools' text, read token by token, with arithmetic rewritten in the model language."""

import re
from collections.abc import Collection
from fractions import Fraction
from typing import NoReturn

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import NUMBER, read_decimal, write_decimal
from clrt_cert.expressions.syntax import FUNCTIONS, RESERVED, no_other_time

NAME = r"[^\W\d][\w.]*"
TOKEN = re.compile(rf"\#.*|\n|{NUMBER}|{NAME}|[<>=!]=|&&|\|\||\S")
MAX_DEPTH, MAX_TOKENS = 50, 1_000_000


def free_name(name: str, taken: Collection[str]) -> str:
    """The name, or the nearest one that the model language allows and that is not taken."""
    name = re.sub(r"\W", "_", name)
    while name in taken or name in (*RESERVED, "and", "or"):
        name += "_"
    return name


def bracketed(text: str) -> str:
    """The expression as an operand of any operator."""
    return text if re.fullmatch(rf"{NAME}|{NUMBER}", text) else f"({text})"


class Reader:
    """A cursor over tokens. Each format says what its names and powers mean."""

    def __init__(self, text: str, file: str = "", line: int = 1) -> None:
        self.file = file
        self.tokens: list[str] = []
        self.lines: list[int] = []
        self.starts: list[int] = []
        self.at = self.depth = 0
        first = line
        for match in TOKEN.finditer(text):
            line += match[0] == "\n"
            if match[0][0] not in "#\n":
                self.tokens.append(match[0])
                self.lines.append(line)
                self.starts.append(match.start())
            if len(self.tokens) > MAX_TOKENS:
                raise InputError(f"{file}line {line}: over {MAX_TOKENS:,} tokens, which is too large for a model")
        self.lines.append(self.lines[-1] if self.lines else first)

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else ""

    def place(self, at: int | None = None) -> str:
        return f"{self.file}line {self.lines[self.at if at is None else at]}"

    def fail(self, cause: str, at: int | None = None) -> NoReturn:
        raise InputError(f"{self.place(at)}: {cause}")

    def missing(self, what: str) -> NoReturn:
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
        """Pass over these words if they come next."""
        found = all(self.peek(ahead) == word for ahead, word in enumerate(words))
        self.at += len(words) * found
        return found

    def expect(self, *words: str) -> None:
        if not self.accept(*words):
            self.missing(repr(" ".join(words)))

    def take(self, pattern: str, what: str) -> str:
        if not re.fullmatch(pattern, self.peek()):
            self.missing(what)
        self.at += 1
        return self.tokens[self.at - 1]

    def number(self) -> Fraction:
        """A number with an optional sign."""
        negative = not self.accept("+") and self.accept("-")
        value = read_decimal(self.take(NUMBER, "a number"), self.place(self.at - 1))
        return -value if negative else value

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep; remove some brackets")

    def expression(self) -> str:
        """A sum of products. Every format ranks these four operators as the model language does."""
        parts = [self.factor()]
        while self.at_operator():
            operator = self.peek()
            self.at += 1
            parts += [f" {operator} " if operator in "+-" else operator, self.factor()]
        return "".join(parts)

    def at_operator(self) -> bool:
        return self.peek() in ("+", "-", "*", "/")

    def factor(self) -> str:
        """A power with any signs before it: -x^2 is -(x^2)."""
        negative = False
        while self.at_sign():
            negative ^= self.peek() == "-"
            self.at += 1
        return "-" * negative + self.power(self.atom())

    def at_sign(self) -> bool:
        """In both tools a minus that touches a number is part of it, so -2^2 is 4, but - 2^2 and -x^2 are negative."""
        is_base = self.peek() == "-" and re.fullmatch(NUMBER, self.peek(1)) and self.peek(2) == "^"
        if is_base and self.starts[self.at + 1] == self.starts[self.at] + 1:
            return False
        return self.peek() in ("+", "-")

    def atom(self) -> str:
        token = self.peek()
        if token == "-":
            return bracketed(write_decimal(self.number()))
        if re.fullmatch(NUMBER, token):
            self.number()
            return token
        if self.accept("("):
            self.descend()
            inner = self.expression()
            self.expect(")")
            self.depth -= 1
            return f"({inner})"
        self.take(NAME, "a number, a name or '('")
        if self.peek() == "(" and token in ("min", "max"):
            return self.extreme(token)
        if self.peek() == "(" and token in (*FUNCTIONS, "ln"):
            return ("log" if token == "ln" else token) + self.atom()
        return self.meaning(token)

    def extreme(self, name: str) -> str:
        """min or max, from its opening bracket on."""
        self.expect("(")
        self.descend()
        arguments, unclear_comma = [self.expression()], None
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
        return f"{name}({', '.join(arguments)})"

    def between_digits(self) -> bool:
        """Whether the next token, a comma, follows a whole number and touches a digit."""
        is_between = self.tokens[self.at - 1].isdigit() and self.peek(1)[:1].isdigit()
        return is_between and self.starts[self.at + 1] == self.starts[self.at] + 1

    def unknown(self, name: str, advice: str) -> NoReturn:
        if self.peek() == "(":
            self.fail(f"unknown function {name!r:.40}; the functions are {', '.join(FUNCTIONS)}", self.at - 1)
        self.fail(f"unknown name {name!r:.40}{advice}", self.at - 1)

    def power(self, base: str) -> str:
        """The base with the exponent that follows, if one does."""
        raise NotImplementedError

    def meaning(self, name: str) -> str:
        """The operand that the name just read stands for."""
        raise NotImplementedError
