"""Certify, resume and check."""

from __future__ import annotations

import gc
import json
import time
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_checker.errors import CannotCheck
from clrt_checker.files import read_bytes
from clrt_checker.work import MAX_WORK

from .continuing import continued_model, continued_settings
from .files import CERTIFICATE, require_writable
from .formats import load_model
from .interrupts import catching_interrupts
from .keeping import beside, falls_behind, outranks
from .model import Model
from .settings import Settings
from .tube import Tube, checked, save

if TYPE_CHECKING:
    from .engine.stepping.activity import Watcher
    from .engine.stepping.budget import Progress
    from .run import Run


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
    model = model if isinstance(model, Model) else load_model(model)
    return _run(model, model.settings.updated(options), None, output, executor, scheduler, progress, watcher)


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
    earlier = certificate if isinstance(certificate, Tube) else check(certificate, max_work=max_work)
    own = model if model is None or isinstance(model, Model) else load_model(model)
    continued = continued_model(earlier, own, horizon)
    settings = continued_settings(earlier, continued, options)
    return _run(continued, settings, earlier, output, executor, scheduler, progress, watcher)


def _run(
    model: Model,
    settings: Settings,
    earlier: Tube | None,
    output: str | Path | None,
    executor: Executor | None,
    scheduler: str | None,
    progress: Progress | None,
    watcher: Watcher | None,
) -> Tube:
    from .engine.search.workers import dask_executor
    from .engine.stepping.budget import Budget
    from .engine.witnesses.encoding import TUBES
    from .run import PlainRun

    if output is not None:
        require_writable(output, CERTIFICATE)
    with ExitStack() as stack:
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)  # a certificate is many small lists and no cycles
        executor = stack.enter_context(dask_executor(scheduler)) if scheduler else executor
        interrupt = stack.enter_context(catching_interrupts())
        budget = Budget(
            time.time() + settings.timeout, TUBES, interrupted=interrupt.is_set, progress=progress, watcher=watcher
        )
        if not model.is_staged:
            return _kept(PlainRun(model, settings, executor, budget, earlier), output, earlier)
        from .endless_run import EndlessRun
        from .staged_run import StagedRun

        return _kept((EndlessRun if model.is_endless else StagedRun)(model, settings, budget), output, earlier)


def _kept(run: Run, output: str | Path | None, earlier: Tube | None) -> Tube:
    """The run's tube, written so that neither it nor a better certificate at that place is lost."""
    try:
        tube = run.tube()
    except CannotCheck as error:
        if output is None:
            raise
        save(run.content, place := beside(output, "unchecked"))
        raise CannotCheck(f"{error}. What was found is in {place}, unchecked") from error
    notes = run.notes(tube)
    if output is not None:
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
    if isinstance(certificate, str | Path):
        content = read_bytes(certificate)
    elif isinstance(certificate, dict):
        content = json.dumps(certificate, separators=(",", ":")).encode()
    else:
        content = certificate.content if isinstance(certificate, Tube) else certificate
    expected = model if model is None or isinstance(model, Model) else load_model(model)
    return checked(content, expected, jobs, max_work or MAX_WORK)


def load(path: str | Path, max_work: float | None = None) -> Tube:
    """Open a certificate. It is checked first, so every Tube is a proved one."""
    return check(path, max_work=max_work)
