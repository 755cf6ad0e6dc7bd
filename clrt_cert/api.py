"""Certify, resume and check."""

from __future__ import annotations

import json
import time
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_checker.api import MAX_WORK, read_bytes

from .driver.continuing import continued_model, continued_settings, has_other_properties
from .driver.heuristics import DRIVER
from .driver.time_limit import limited, read_in_time, too_late
from .errors import NoTubeError
from .files import CERTIFICATE, require_writable
from .formats import load_model
from .model.model import Model
from .model.settings import Settings
from .results.tube import Tube, checked
from .runtime.budget import LONG_PATIENCE, Budget
from .runtime.stops import Stop

if TYPE_CHECKING:
    from .runtime.activity import Watcher
    from .runtime.budget import Progress


def certify(
    model: Model | str | Path,
    output: str | Path | None = None,
    *,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    watcher: Watcher | None = None,
    **options: Any,
) -> Tube:
    """Compute a tube and its certificate, have the checker confirm it, and write it to `output` if that is given.

    `options` are the fields of `Settings`, and override the model's own. Pieces and stages run on `executor`, on the
    Dask cluster at `scheduler`, or in `jobs` processes. `progress` is called with the time, step and radius,
    and `watcher` with all that the command line's bar shows. Raises NoTubeError if not even one step can be certified.
    """
    if not isinstance(model, Model):
        model, options = read_in_time(partial(load_model, model), options)
    settings = model.settings.updated(options)
    with limited(settings.timeout, progress, watcher) as budget:
        return _certified(model, settings, budget, earlier=None, output=output, executor=executor, scheduler=scheduler)


def resume(
    certificate: Tube | str | Path | bytes | dict[str, Any],
    output: str | Path | None = None,
    *,
    horizon: Any = None,
    model: Model | str | Path | None = None,
    max_work: float | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    watcher: Watcher | None = None,
    **options: Any,
) -> Tube:
    """Go on with a certificate that ends early or leaves a property open, or extend it to a later `horizon`.

    It is checked first. `model` is the user's own copy, which may have settings, other properties and a later horizon,
    but must not differ otherwise. The other arguments are those of `certify`.
    """
    if not (model is None or isinstance(model, Model)):
        model, options = read_in_time(partial(load_model, model, horizon=horizon), options)
    limits = (model.settings if model else Settings()).updated({key: options.get(key) for key in ("timeout", "jobs")})
    with limited(limits.timeout, progress, watcher) as budget:
        earlier = certificate if isinstance(certificate, Tube) else _opened(certificate, limits, max_work, budget)
        continued = continued_model(earlier, model, horizon)
        settings = continued_settings(earlier, continued, options)
        return _certified(
            continued, settings, budget, earlier=earlier, output=output, executor=executor, scheduler=scheduler
        )


def _opened(
    certificate: str | Path | bytes | dict[str, Any], limits: Settings, max_work: float | None, budget: Budget
) -> Tube:
    """Return the certificate that is to be resumed, checked within the time limit."""
    from .driver.inspection import jobs_for

    content = _content(certificate)
    started = time.perf_counter()
    tube = budget.enforced(
        partial(check, content, jobs=jobs_for(content, limits.jobs), max_work=max_work), LONG_PATIENCE
    )
    if isinstance(tube, Stop):
        raise too_late(tube, "while the certificate was checked, so it stays as it was")
    return replace(tube, seconds={"check": time.perf_counter() - started})


def _certified(
    model: Model,
    settings: Settings,
    budget: Budget,
    *,
    earlier: Tube | None,
    output: str | Path | None,
    executor: Executor | None,
    scheduler: str | None,
) -> Tube:
    """Search, check and save. The generator is loaded only here, so that `check` and `load` start quickly."""
    from .driver.certification import Certification
    from .driver.limits import require_checkable
    from .driver.saving import checked_and_saved, unchanged
    from .driver.variants import best_certification
    from .reach.workers import dask_executor

    def searched() -> Certification | Stop:
        stop = budget.enforced(partial(require_checkable, model))
        return stop or best_certification(model, budget, certify_one)

    def certify_one(variant: Model, own: Budget) -> Certification:
        return Certification(variant, settings, executor, own, earlier)

    if output is not None:
        require_writable(output, CERTIFICATE)
    same = None if earlier is None or has_other_properties(earlier.model, model) else earlier
    if same is not None and same.forever and "unknown" not in same.verdicts.values():
        return unchanged(same, output, list(model.notes))
    with ExitStack() as stack:
        executor = stack.enter_context(dask_executor(scheduler)) if scheduler else executor
        try:
            certification = budget.enforced(searched, DRIVER.last_resort_seconds)
            if isinstance(certification, Stop):
                raise too_late(certification, "before any step was certified, so there is no certificate")
        except NoTubeError:
            if same is None or same.model.horizon != model.horizon:
                raise
            return unchanged(same, output, ["this run got no further. Try a larger --timeout.", *model.notes])
        return checked_and_saved(certification, output, earlier)


def check(
    certificate: Tube | str | Path | bytes | dict[str, Any],
    model: Model | str | Path | None = None,
    jobs: int = 1,
    max_work: float | None = None,
) -> Tube:
    """Run the checker on a file, its bytes, its parsed JSON or a Tube. Raises Rejected unless it is valid.

    With `model`, the certificate must also be about that model. `max_work` lifts the limit on the estimated seconds.
    """
    content = _content(certificate)
    expected = model if model is None or isinstance(model, Model) else load_model(model)
    return checked(content, expected, jobs, max_work or MAX_WORK)


def _content(certificate: Tube | str | Path | bytes | dict[str, Any]) -> bytes:
    if isinstance(certificate, str | Path):
        return read_bytes(certificate)
    if isinstance(certificate, dict):
        return json.dumps(certificate, separators=(",", ":")).encode()
    return certificate.content if isinstance(certificate, Tube) else certificate


def load(path: str | Path, max_work: float | None = None) -> Tube:
    """Open a certificate. It is checked first, so every Tube is a proved one."""
    return check(path, max_work=max_work)
