"""The checker's limits on a model are tested here before any search, so that none shows as a rejected certificate."""

from collections import Counter
from functools import lru_cache

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import KINKS, Predicate, calls_any
from clrt_cert.model.model import MAX_JUMPS, Model
from clrt_cert.model.schedule import schedule
from clrt_checker.api import MAX_CASES, checking, validate
from clrt_checker.api import Model as CheckerModel
from clrt_checker.errors import Rejected

MAX_DUE_AT_ONCE = 101  # timed jumps in one mode: the one that is made, and those that are then pending


def require_checkable(model: Model) -> None:
    """Raise InputError if no certificate about that model could be accepted."""
    data = model.to_dict()
    place = "the model"
    try:
        with checking():
            validate(data, "model")
            stated = CheckerModel(data, model.states, model.version)
            for mode in _crowded_modes(model):
                from clrt_checker.further_api import Guards

                place = f"[modes.{mode}]" if model.modes else "[[jump]]"
                Guards(stated, mode, {})
    except Rejected as error:
        raise InputError(f"{place}: {error.message}, which is beyond the checker's limits; simplify it") from None
    if _most_at_once(model) > MAX_DUE_AT_ONCE:
        raise InputError(f"[[jump]]: over {MAX_DUE_AT_ONCE} are due at one time; give their resets to one jump")


def _crowded_modes(model: Model) -> list[str]:
    """List the modes whose conditions may be too many or too deep. The others need not be compiled."""
    if not (model.modes or model.jumps):
        return []
    from clrt_checker.further_api import MAX_LEVELS, MAX_ROWS  # slow to load, and a plain ODE needs neither

    departures = [(name, jump) for jump in model.jumps for name in ([jump.source] if jump.source else model.all_modes)]
    own = Counter({name: _inequalities(mode.invariant) for name, mode in model.all_modes.items()})
    for name, jump in departures:
        own[name] += _inequalities(jump.when)
    with_neighbours = own.copy()
    for name, jump in departures:
        with_neighbours[name] += own[jump.target or name]
        with_neighbours[jump.target or name] += _inequalities(jump.when)
    may_be_deep = any(_inequalities(condition) > MAX_LEVELS for _, condition in model.guards_and_invariants())
    expressions = [expression for _, expression in model.automaton_expressions()]
    expressions += [end for ends in model.scope.named.values() for end in ends]
    has_kinks = any(calls_any(expression, KINKS) for expression in expressions)
    rows = 2 * (MAX_CASES if has_kinks else 1)  # for one inequality: its cases, and their rates
    return [name for name in model.all_modes if may_be_deep or rows * with_neighbours[name] > MAX_ROWS / 2]


@lru_cache(maxsize=MAX_JUMPS)  # a jump from every mode is counted for each
def _inequalities(condition: Predicate | None) -> int:
    return len(condition.comparisons) if condition else 0


def _most_at_once(model: Model) -> int:
    """Return the most timed jumps that are due together in one mode, or 0 if there are too few to matter."""
    if sum(jump.when is None for jump in model.jumps) <= MAX_DUE_AT_ONCE:
        return 0
    latest = max((time for jump in model.jumps for time in jump.at), default=model.horizon[0])
    instants = schedule(model.cut(latest) if model.is_endless else model)
    most = 0
    for due in {instant.due for instant in instants}:
        by_source = Counter(model.jumps[index].source for index in due)
        from_any = by_source.pop(None, 0)
        most = max(most, from_any + max(by_source.values(), default=0))
    return most
