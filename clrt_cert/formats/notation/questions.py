"""This expands an expression that is asked about a model, such as one to bound or to plot."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Comparison, Name, Scalar
from clrt_cert.model.model import Model

from . import arrays, terms
from .evaluation import at
from .sections import Draft
from .sources import StoredSource, as_source, stored_source
from .store import Floor, Store
from .terms import Term

PLACE = "the expression"
MOST_CASES = 32


class Case(NamedTuple):
    """A quantity has this `value` only where each of the `margins` is 0 or more."""

    value: Scalar
    margins: tuple[Scalar, ...] = ()


class Quantity(NamedTuple):
    """A quantity is one scalar that was asked about, in the core language. It has one case, unless it jumps."""

    label: str
    cases: tuple[Case, ...]


def quantities(model: Model, text: str) -> list[Quantity]:
    """Return the quantity that an expression in the model's notation stands for, or one for each entry of an array."""
    source = model.legend.source or StoredSource(as_source(model.to_dict()), abstracts=False).text
    draft = _draft_of(source, tuple(model.networks.items()))
    store = draft.store
    store.forget_work()
    value = arrays.flat(draft.evaluator.value(text, PLACE))

    def is_in_model(name: str) -> bool:
        return model.definitions.get(name) == store.values[name] and name not in store.added

    def in_core(term: Term) -> Scalar:
        meanings = {draft.counter: Name("t")} if draft.counter and draft.counter not in model.variables else {}
        return terms.scalar(store.rewriter(meanings)(store.inlined(term, is_in_model)))

    found = []
    for index, term in np.ndenumerate(value):
        label = text
        if index and text.strip() in draft.vectors:
            label = model.legend.name(draft.vectors[text.strip()][index[0]])
        elif index:
            label = f"{text if text.strip().isidentifier() else f'({text})'}{list(index)}"
        with at(PLACE):
            each = islice(_cases(store, term, ()), MOST_CASES + 1)
            cases = [Case(in_core(one), tuple(map(in_core, margins))) for one, margins in each]
            if len(cases) > MOST_CASES:
                raise InputError(f"this has over {MOST_CASES} cases; ask about its parts")
        found.append(Quantity(label, tuple(cases)))
    return found


@lru_cache(maxsize=4)
def _draft_of(source: str, networks: tuple[tuple[str, Any], ...]) -> Draft:
    return Draft(stored_source(source).tables | {"networks": dict(networks)}, abstracts=False)


def _cases(store: Store, term: Term, margins: tuple[Term, ...]) -> Iterator[tuple[Term, tuple[Term, ...]]]:
    choice = store.first_choice([term])
    if choice is None:
        yield term, margins
    elif isinstance(choice, Floor):
        raise InputError("floor and round may stand only in a reset or an update; ask about the variable that holds it")
    else:
        for holds, condition in ((True, choice.condition), (False, choice.condition.negated())):
            assert isinstance(condition, Comparison)
            margin = terms.subtract(*condition.operands[:: 1 if condition.symbol.startswith(">") else -1])
            yield from _cases(store, store.given(choice.condition, holds)(term), (*margins, margin))
