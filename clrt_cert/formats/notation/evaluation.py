"""An evaluator gives each expression of the notation its value. Definitions and tables are evaluated at first use."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import NUMBER, read_decimal
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.formulas import Implication, Negation, TemporalOperator
from clrt_cert.expressions.nodes import FUNCTIONS, Call, Comparison, Junction, Name, NetworkCall, Predicate, Scalar
from clrt_cert.expressions.parser import Names
from clrt_cert.expressions.values import MAX_LENGTH, plain_text
from clrt_cert.formats.entries import as_table, by_name, require_keys

from . import arrays, terms
from .arrays import Line, Value
from .library import Library
from .lookup import Table, table_of
from .store import Store
from .syntax import Indexed, Listed, NotationParser, Omitted, Slice
from .terms import Term, Truth

ONE_NUMBER = re.compile(rf"\s*[+-]?{NUMBER}\s*")
SIGNATURE = re.compile(r"([^()]+)\(([^()]+)\)\s*")


class PlacedError(InputError):
    """This error has its place in the model already."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """An error in the block gets that place, unless it has one."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError(str(error) if str(error).startswith(place) else f"{place}: {error}") from None
    except RecursionError:
        raise PlacedError(f"{place}: definitions or functions use one another too deeply; flatten some") from None


class Function(NamedTuple):
    """A function of the user's has the names of its `arguments`, and its `body` as the source has it."""

    arguments: list[str]
    body: Any


class Evaluator:
    """`meanings` says how to find the value of each name that is more than a name of the core language."""

    def __init__(self, source: Mapping[str, Any], names: Names, store: Store, library: Library) -> None:
        self.names = names
        self.store = store
        self.library = library
        self.meanings: dict[str, Callable[[], Value]] = {}
        self.functions = _functions(source.get("functions", {}))
        self._table_sources = by_name(source.get("tables", {}), "[tables]")
        for name in self._table_sources.keys() & {*self.functions, *FUNCTIONS}:
            raise InputError(f"[tables.{name}]: this is the name of a function; rename it")
        for name in names.networks.keys() & {*self.functions, *self._table_sources}:
            raise InputError(f"[networks] {name}: this is the name of a function or a table; rename it")
        self._values: dict[str, Value] = {}
        self._tables: dict[str, Table] = {}
        self._parsed: dict[tuple[str, tuple[str, ...]], Expr] = {}
        self._open: list[str] = []  # the names and the functions that are being evaluated

    def confirm_all(self, but: str) -> None:
        """Evaluate each name but that one, and each table, and read each function, even if nothing uses them."""
        for name in self.meanings:
            if name != but:
                self.named(name)
        for name in self._table_sources:
            self._table(name)
        for name in self.functions:
            self._confirm_function(name, set())

    def value(self, given: Any, place: str, bound: Mapping[str, Value] | None = None) -> Value:
        """Return the value of an entry of the source: a number, an expression or a list. It is no condition."""
        with at(place):
            if isinstance(given, list) and given:
                return arrays.stacked([self.value(item, place, bound) for item in given])
            if isinstance(given, Mapping) and given.keys() == {"matrix"}:
                matrix = self.value(given["matrix"], place, bound)
                return matrix.view(Line) if matrix.ndim == 2 and 1 in matrix.shape else matrix
            if not isinstance(given, str):
                raise InputError(f"expected a number, an expression in quotes or a list of those, found {given!r:.60}")
            if ONE_NUMBER.fullmatch(given):
                return arrays.single(read_decimal(given, place))
            node = self.parsed(given, place, tuple(bound or ()))
            if not isinstance(node, Scalar):
                raise InputError(f"expected an expression, found the condition {given!r:.80}")
            return self._of(node, bound or {})

    def term(self, given: Any, place: str, what: str = "the entry") -> Term:
        """Return the value of an entry that must be a scalar."""
        with at(place):
            return arrays.fitted(self.value(given, place), (), what).item()

    def condition(self, given: Any, place: str, is_formula: bool = False) -> Truth:
        """Return an entry that is a condition, or a temporal formula. An inequality of arrays holds in every entry."""
        with at(place):
            node = self.parsed(str(given), place)
            if not isinstance(node, Predicate):
                raise InputError(f"{given!r:.80} is not an inequality; compare it with <, <=, > or >=")
            return self._formula(node, is_denied=False) if is_formula else self._everywhere(node, is_denied=False)

    def parsed(self, text: str, place: str, arguments: tuple[str, ...] = ()) -> Expr:
        """Return the syntax of a text, which may use the names of those arguments too."""
        if (text, arguments) not in self._parsed:
            names = Names.of(self.names.varying, [*self.names, *arguments]) if arguments else self.names
            callable_names = {*self.functions, *self._table_sources, *self.names.networks}
            parser = NotationParser(plain_text(text, place, MAX_LENGTH), names, place, callable_names)
            self._parsed[text, arguments] = parser.whole()
        return self._parsed[text, arguments]

    def named(self, name: str) -> Value:
        """Return the value of a name."""
        if name not in self._values:
            with self._opened(name):
                self._values[name] = self.meanings[name]() if name in self.meanings else arrays.single(Name(name))
        return self._values[name]

    @contextmanager
    def _opened(self, name: str) -> Iterator[None]:
        if name in self._open:
            circle = " uses ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"{name} is defined by itself, in a circle: {circle:.200}")
        self._open.append(name)
        try:
            yield
        finally:
            self._open.pop()

    def _formula(self, node: Expr, is_denied: bool) -> Predicate:
        """The operators of a formula stay as they are. Only what is between them is expanded."""
        if isinstance(node, TemporalOperator):
            ends = [terms.scalar(self._single(end, "the end of a window", {})) for end in node.operands[:2]]
            return TemporalOperator(node.symbol, (*ends, *(self._formula(one, is_denied) for one in node.operands[2:])))
        if isinstance(node, Negation):
            return Negation("not", (self._formula(node.operands[0], not is_denied),))
        if isinstance(node, Implication):
            premise, conclusion = node.operands
            return Implication("implies", (self._formula(premise, not is_denied), self._formula(conclusion, is_denied)))
        if any(isinstance(part, TemporalOperator | Negation | Implication) for part in node.nodes()):
            return Junction(node.symbol, tuple(self._formula(part, is_denied) for part in node.operands))
        return terms.predicate(self.store.without_choices(self._everywhere(node, is_denied)))

    def _everywhere(self, node: Expr, is_denied: bool) -> Truth:
        """Each comparison of arrays is read as a whole, before any `or` or `not` around it."""
        match node:
            case Negation():
                return terms.denied(self._everywhere(node.operands[0], not is_denied))
            case Implication():
                premise, conclusion = node.operands
                is_excused = terms.denied(self._everywhere(premise, not is_denied))
                return terms.joined("or", is_excused, self._everywhere(conclusion, is_denied))
            case Junction():
                return terms.joined(node.symbol, *(self._everywhere(part, is_denied) for part in node.operands))
        return terms.joined("and", *self._of(node, {}, is_denied).flat)

    def _single(self, node: Expr, what: str, bound: Mapping[str, Value]) -> Term:
        return arrays.fitted(self._of(node, bound), (), what).item()

    def _of(self, root: Expr, bound: Mapping[str, Value], is_denied: bool = False) -> Value:
        return root.fold(partial(self._of_node, bound, is_denied))

    def _of_node(self, bound: Mapping[str, Value], is_denied: bool, node: Expr, operands: list[Any]) -> Any:
        store = self.store
        match node:
            case Name():
                return bound[node.symbol] if node.symbol in bound else self.named(node.symbol)
            case Call():
                return self._call(node, operands)
            case Listed():
                return arrays.stacked(operands)
            case Omitted():
                return None
            case Slice():
                return self._slice(operands)
            case Indexed():
                indices = [
                    one if isinstance(one, slice) else arrays.fitted(one, (), "an index").item() for one in operands[1:]
                ]
                return arrays.indexed(store, operands[0], indices)
            case TemporalOperator():
                raise InputError(f"{node.symbol}[…] may stand only in a 'formula', and not within an expression")
            case Negation():
                return arrays.entrywise(store, "not", terms.denied, *operands)
            case Implication():
                return arrays.entrywise(
                    store, "implies", lambda a, b: terms.joined("or", terms.denied(a), b), *operands
                )
            case Comparison():
                compared = partial(self.library.compared, node.symbol, is_denied=is_denied)
                return arrays.entrywise(store, node.symbol, compared, *operands)
        if node.symbol == "@":
            return arrays.matrix_product(store, *operands)
        return arrays.entrywise(store, node.symbol, lambda *entries: terms.rebuilt(node, entries), *operands)

    def _slice(self, parts: list[Value | None]) -> slice:
        numbers: list[int | None] = []
        for part in parts:
            number = None if part is None else self.store.constant(arrays.fitted(part, (), "a slice's end").item())
            if part is not None and (number is None or number.denominator != 1):
                raise InputError("a slice needs constant whole numbers")
            numbers.append(None if number is None else int(number))
        if numbers[2:] == [0]:
            raise InputError("the step of a slice cannot be 0")
        return slice(*numbers)

    def _call(self, node: Call, arguments: list[Value]) -> Value:
        name = node.symbol
        is_own = name in self.functions or name in self._table_sources
        for place, operand in enumerate(node.operands):
            if isinstance(operand, Predicate) != (name == "if" and not is_own and place == 0):
                kind = "a number, not an inequality" if isinstance(operand, Predicate) else "an inequality"
                raise InputError(f"argument {place + 1} of {name} must be {kind}, but is {operand!r:.60}")
        if name in self.names.networks:
            return self._network_result(name, arguments)
        if not is_own:
            return self.library.value(name, arguments)
        expected = (
            self.functions[name].arguments if name in self.functions else ["x", "y"][: len(self._table(name).axes)]
        )
        if len(arguments) != len(expected):
            raise InputError(f"{name} has {len(arguments)} argument(s) here; write {name}({', '.join(expected)})")
        if name not in self.functions:
            return arrays.entrywise(self.store, name, partial(self._table(name).at, self.store), *arguments)
        self.store.spend(len(self._open) + len(arguments))
        bound = {key: arrays.shared(self.store, value) for key, value in zip(expected, arguments, strict=True)}
        with self._opened(f"{name}()"):
            return self.value(self.functions[name].body, f"[functions] {name}", bound)

    def _network_result(self, name: str, arguments: list[Value]) -> Value:
        """The entries of all arguments are those of the network in turn. A single result may stand for a scalar."""
        network = self.names.networks[name]
        entries = [self.store.shared(entry) for argument in arguments for entry in argument.ravel().tolist()]
        if len(entries) != network.arguments:
            raise InputError(f"the network {name} takes {network.arguments} argument(s), but has {len(entries)} here")
        self.store.spend(network.results * (1 + len(entries) // 10))
        calls = [NetworkCall.of(name, entry, map(terms.scalar, entries)) for entry in range(network.results)]
        return arrays.stacked([arrays.single(call) for call in calls])

    def _confirm_function(self, name: str, confirmed: set[str]) -> None:
        """Parse a function and those that it calls, which finds any circle among them."""
        place = f"[functions] {name}"
        arguments, body = self.functions[name]
        with at(place), self._opened(f"{name}()"):
            nodes = self.parsed(body, place, tuple(arguments)).nodes() if isinstance(body, str) else []
            for called in [node.symbol for node in nodes if isinstance(node, Call) and node.symbol in self.functions]:
                if called not in confirmed:
                    self._confirm_function(called, confirmed)
        confirmed.add(name)

    def _table(self, name: str) -> Table:
        if name not in self._tables:
            place = f"[tables.{name}]"
            given = self._table_sources[name]
            with at(place), self._opened(f"{name}()"):
                require_keys(given, ("x", "values"), ("y",), place)
                axes = {key: self.value(given[key], f"{place} {key}") for key in ("x", "y") if key in given}
                values = arrays.shared(self.store, self.value(given["values"], f"{place} values"))
                self._tables[name] = table_of(self.store, axes, values)
        return self._tables[name]


def _functions(table: Any) -> dict[str, Function]:
    functions: dict[str, Function] = {}
    for signature, body in as_table(table, "[functions]").items():
        place = f"[functions] {signature!r:.60}"
        parts = SIGNATURE.fullmatch(signature)
        if not parts:
            raise InputError(f'{place}: the key is a name with its arguments, as in "hill(s, k)" = "s/(k + s)"')
        (name,) = by_name({parts[1]: None}, place)
        arguments = [one for argument in parts[2].split(",") for one in by_name({argument: None}, place)]
        if name in functions or name in FUNCTIONS:
            raise InputError(f"{place}: there is a function {name} already; rename this one")
        if len(set(arguments)) < len(arguments):
            raise InputError(f"{place}: two arguments have one name; rename one")
        functions[name] = Function(arguments, body)
    return functions
