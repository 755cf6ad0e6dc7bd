"""Certify and check."""

from __future__ import annotations

import gc
import json
import time
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_checker.errors import Rejected
from clrt_checker.files import parse_certificate, read_bytes
from clrt_checker.model import Model as CheckerModel
from clrt_checker.verify import verify

from .files import packed, replacing
from .formats import load_model
from .model import Model
from .tube import Tube

if TYPE_CHECKING:
    from .engine.budget import Progress

CARE = (1.0, 1000.0)  # if the checker's rounding outgrows the usual margins, the run is repeated with wide ones
WORTH_PROCESSES = 1 << 20  # bytes of certificate


def certify(
    model: Model | str | Path,
    output: str | Path | None = None,
    *,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Tube:
    """Compute a tube and its certificate, have the checker confirm it, and write it to `output` if that is given.

    `options` are the fields of `Settings`, and override the model's own. Pieces run on `executor`, on the
    dask cluster at `scheduler`, or in `jobs` processes. `progress` is called with the time, step and radius.
    Raises NoTubeError if not even one step can be certified.
    """
    from .engine.workers import dask_executor
    from .generate import generate

    model = model if isinstance(model, Model) else load_model(model)
    settings, seconds = model.settings.updated(options), {"generate": 0.0, "check": 0.0}
    with ExitStack() as stack:
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)  # a certificate is many small lists and no cycles
        file = None if output is None else stack.enter_context(replacing(output))
        executor = stack.enter_context(dask_executor(scheduler)) if scheduler else executor
        for care in CARE:
            started = time.perf_counter()
            draft = generate(model, settings, executor, progress, care)
            if file and output:
                file.write_bytes(packed(draft.content, output))
            seconds["generate"] += (generated := time.perf_counter()) - started
            jobs = settings.jobs or 1 if len(draft.content) > WORTH_PROCESSES else 1
            try:
                tube = check(file if file and file.is_file() else draft.content, model, jobs)
                break
            except Rejected as error:
                if care == CARE[-1] or error.rule in ("input", "format"):
                    raise
            finally:
                seconds["check"] += time.perf_counter() - generated
    return replace(tube, notes=draft.notes, seconds=seconds)


def check(
    certificate: Tube | str | Path | bytes | dict[str, Any], model: Model | str | Path | None = None, jobs: int = 1
) -> Tube:
    """Run the checker on a file, its bytes, its parsed JSON or a Tube. Raises Rejected unless it is valid.

    With `model`, the certificate must also be about that model.
    """
    if isinstance(certificate, str | Path):
        content = read_bytes(certificate)
    elif isinstance(certificate, dict):
        content = json.dumps(certificate, separators=(",", ":")).encode()
    else:
        content = certificate.content if isinstance(certificate, Tube) else certificate
    expected = None if model is None else (model if isinstance(model, Model) else load_model(model)).to_dict()
    data = parse_certificate(content)
    return Tube(content, data, verify(data, None if expected is None else CheckerModel(expected), jobs))


def load(path: str | Path) -> Tube:
    """Open a certificate. It is checked first, so every Tube is a proved one."""
    return check(path)
