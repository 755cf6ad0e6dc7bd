"""A model with rounding or with switches has two expansions: an exact one, and an abstraction that may be easier."""

from __future__ import annotations

import time
from collections.abc import Callable
from fractions import Fraction

from clrt_cert.errors import InputError, NoTubeError
from clrt_cert.formats.reading import rebuilt, tables_of
from clrt_cert.model.model import Model
from clrt_cert.reach.strategy import Trial, first_trial
from clrt_cert.runtime.budget import Budget

from .certification import Certification
from .heuristics import DRIVER

Certifier = Callable[[Model, Budget], Certification]


def best_certification(model: Model, budget: Budget, certify: Certifier) -> Certification:
    """Return the certification of the model; or if that leaves something open, its abstraction's where better.

    Exact rounding is slow if a set covers many levels, so it first gets only a trial.
    """
    if not model.legend.has_abstraction:
        return certify(model, budget)
    started = time.perf_counter()
    share = budget.share(DRIVER.exact_share)
    trial = Trial(share, float("inf"), 0) if model.legend.has_switches else first_trial(share, wants_tolerance=False)
    exact = _attempted(certify, model, trial.budget)
    if isinstance(exact, Certification) and _is_settled(exact):
        return exact
    attempts = [exact]
    if not budget.spent():
        attempts.append(_abstracted(certify, model, budget.share(DRIVER.exact_share) if trial.is_over else budget))
    is_open = not any(isinstance(one, Certification) and _is_settled(one) for one in attempts)
    if trial.is_over and is_open and not budget.spent():
        attempts[0] = _attempted(certify, model, budget)
    found = [one for one in attempts if isinstance(one, Certification)]
    if not found:
        raise next(one for one in attempts if isinstance(one, Exception))
    best = max(found, key=_merit)
    best.started = started
    return best


def _abstracted(certify: Certifier, model: Model, budget: Budget) -> Certification | Exception:
    try:
        return _attempted(certify, rebuilt(model, tables_of(model), abstracts=True), budget)
    except InputError as error:  # it is beyond a limit
        return error


def _attempted(certify: Certifier, model: Model, budget: Budget) -> Certification | Exception:
    """Return a certification whose certificate has been checked, or the reason why there is none."""
    try:
        certification = certify(model, budget)
        tube = certification.tube()
    except NoTubeError as error:
        return error
    if model.legend.has_switches and tube.summary["may_pile_up"]:
        return NoTubeError("runs may switch without end, and no proof was found for the time after that.")
    return certification


def _is_settled(certification: Certification) -> bool:
    tube = certification.tube()
    return tube.complete and "unknown" not in tube.verdicts.values()


def _merit(certification: Certification) -> tuple[bool, int, Fraction]:
    """A counterexample counts most, as it needs no tube."""
    tube = certification.tube()
    decided = sum(verdict != "unknown" for verdict in tube.verdicts.values())
    return bool(tube.counterexamples), decided, tube.theorem.end
