"""The checker's limits on a model, tested before any search, so that none shows as a rejected certificate."""

from collections import Counter

from clrt_cert.errors import InputError
from clrt_cert.expressions.syntax import KINKS
from clrt_cert.model.model import Model
from clrt_cert.model.schedule import schedule
from clrt_checker.api import MAX_CASES, MAX_LEVELS, MAX_ROWS, Guards, checking, validate
from clrt_checker.api import Model as CheckerModel
from clrt_checker.errors import Rejected

MAX_DUE_AT_ONCE = 101  # timed jumps in one mode: the one that is made, and those that are then pending


def require_checkable(model: Model) -> None:
    """Raises InputError if no certificate about that model could be accepted."""
    data = model.to_dict()
    place = "the model"
    try:
        with checking():
            validate(data, "model")
            stated = CheckerModel(data, model.states, model.version)
            for mode in _crowded_modes(model):
                place = f"[modes.{mode}]" if model.modes else "[[jump]]"
                Guards(stated, mode, {})
    except Rejected as error:
        raise InputError(f"{place}: {error.message}, which is beyond the checker's limits; simplify it") from None
    if _most_at_once(model) > MAX_DUE_AT_ONCE:
        raise InputError(f"[[jump]]: over {MAX_DUE_AT_ONCE} are due at one time; give their resets to one jump")


def _crowded_modes(model: Model) -> list[str]:
    """Those whose conditions may be too many or too deep. Most are far below the limits, and need not be compiled."""
    own = Counter({name: _inequalities(mode.invariant) for name, mode in model.all_modes.items()})
    for jump in model.jumps:
        for name in model.all_modes if jump.source is None else [jump.source]:
            own[name] += _inequalities(jump.when)
    around = own.copy()
    for jump in model.jumps:
        for name in model.all_modes if jump.source is None else [jump.source]:
            around[name] += own[jump.target or name]
            around[jump.target or name] += _inequalities(jump.when)
    texts = [jump.when for jump in model.jumps] + [mode.invariant for mode in model.modes.values()]
    is_deep = max(map(_inequalities, texts), default=0) > MAX_LEVELS
    has_kinks = any(f"{kink}(" in repr(model.to_dict()).replace(" ", "") for kink in KINKS)
    rows = 2 * (MAX_CASES if has_kinks else 1)  # for one inequality: its cases, and their rates
    return [name for name in model.all_modes if is_deep or rows * around[name] > MAX_ROWS / 2]


def _inequalities(text: str | None) -> int:
    return 0 if text is None else text.count("<") + text.count(">")


def _most_at_once(model: Model) -> int:
    """The most timed jumps that are due together in one mode, or 0 if there are too few to matter."""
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
