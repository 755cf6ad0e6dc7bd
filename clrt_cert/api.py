"""Certify, resume and check."""

from __future__ import annotations

import json
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_checker.api import MAX_WORK, read_bytes
from clrt_checker.errors import CannotCheck

from .driver.continuing import continued_model, continued_settings
from .driver.keeping import beside, falls_behind, outranks
from .driver.time_limit import limited, read_in_time, too_late
from .errors import NoTubeError
from .files import CERTIFICATE, require_writable
from .formats import load_model
from .model.model import Model
from .model.settings import Settings
from .results.tube import Tube, checked, save
from .runtime.budget import LONG_PATIENCE, Budget
from .runtime.stops import Stop

if TYPE_CHECKING:
    from .driver.run import Run
    from .runtime.activity import Watcher
    from .runtime.budget import Progress

LAST_RESORT = 5.0  # seconds for which a search may be overdue, if no part of it keeps what it has found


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

    `options` are the fields of `Settings`, and override the model's own. Pieces run on `executor`, on the
    dask cluster at `scheduler`, or in `jobs` processes. `progress` is called with the time, step and radius,
    and `watcher` with all that the command line's bar shows. Raises NoTubeError if not even one step can be certified.
    """
    if not isinstance(model, Model):
        model, options = read_in_time(partial(load_model, model), options)
    settings = model.settings.updated(options)
    with limited(settings.timeout, progress, watcher) as budget:
        return _run(model, settings, None, output, executor, scheduler, budget)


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

    It is checked first. `model` is the user's own copy, which may have settings and a later horizon, but must
    not differ otherwise. The other arguments are those of `certify`.
    """
    if not (model is None or isinstance(model, Model)):
        model, options = read_in_time(partial(load_model, model, horizon=horizon), options)
    limits = (model.settings if model else Settings()).updated({key: options.get(key) for key in ("timeout", "jobs")})
    with limited(limits.timeout, progress, watcher) as budget:
        earlier = certificate if isinstance(certificate, Tube) else _opened(certificate, limits, max_work, budget)
        continued = continued_model(earlier, model, horizon)
        settings = continued_settings(earlier, continued, options)
        return _run(continued, settings, earlier, output, executor, scheduler, budget)


def _opened(
    certificate: str | Path | bytes | dict[str, Any], limits: Settings, max_work: float | None, budget: Budget
) -> Tube:
    """The certificate that is to be resumed, checked within the time limit."""
    from .driver.run import WORTH_PROCESSES

    content = _content(certificate)
    jobs = (limits.jobs or 1) if len(content) > WORTH_PROCESSES else 1
    tube = budget.enforced(partial(check, content, jobs=jobs, max_work=max_work), LONG_PATIENCE)
    if isinstance(tube, Stop):
        raise too_late(tube, "while the certificate was checked, so it stays as it was")
    return tube


def _run(
    model: Model,
    settings: Settings,
    earlier: Tube | None,
    output: str | Path | None,
    executor: Executor | None,
    scheduler: str | None,
    budget: Budget,
) -> Tube:
    from .reach.workers import dask_executor

    if output is not None:
        require_writable(output, CERTIFICATE)
    with ExitStack() as stack:
        executor = stack.enter_context(dask_executor(scheduler)) if scheduler else executor
        run = budget.enforced(partial(_searched, model, settings, earlier, executor, budget), LAST_RESORT)
        if isinstance(run, Stop):
            raise too_late(run, "before any step was certified, so there is no certificate")
        return _kept(run, output, earlier)


def _searched(
    model: Model, settings: Settings, earlier: Tube | None, executor: Executor | None, budget: Budget
) -> Run | Stop:
    from .driver.limits import require_checkable
    from .driver.run import PlainRun

    if stop := budget.enforced(partial(require_checkable, model)):
        return stop
    if not model.is_staged:
        return PlainRun(model, settings, executor, budget, earlier)
    from .driver.endless_run import EndlessRun
    from .driver.staged_run import StagedRun

    return (EndlessRun if model.is_endless else StagedRun)(model, settings, budget)


def _kept(run: Run, output: str | Path | None, earlier: Tube | None) -> Tube:
    """The run's tube, written so that neither it nor a better certificate at that place is lost."""
    try:
        tube = run.tube()
    except (CannotCheck, NoTubeError) as error:
        whole = run.unchecked or (run.content if isinstance(error, CannotCheck) else b"")
        if output is None or not whole:
            raise
        save(whole, place := beside(output, "unchecked"))
        raise type(error)(f"{str(error).rstrip('.')}. What was found is in {place}, unchecked") from error
    notes = run.notes(tube)
    if run.unchecked:
        notes.append("there was no time to check all that was found.")
    if output is not None:
        if run.unchecked:
            save(run.unchecked, place := beside(output, "unchecked"))
            notes[-1] += f" That is in {place}, for clrt-check."
        cut_short = run.cut_short
        is_outranked = cut_short and outranks(output, tube, cut_short)
        if is_outranked or (earlier and falls_behind(output, tube, earlier)):
            kept, output = output, beside(output, "partial")
            why = "was cut short" if cut_short else "leaves more open than the last"
            notes.append(f"this run {why}, so {kept} stays as it was. The new certificate is in {output}.")
        save(tube.content, output)
    return replace(tube, notes=tuple(notes), seconds=run.seconds, path=None if output is None else Path(output))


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
