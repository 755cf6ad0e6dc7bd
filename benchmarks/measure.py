"""One measurement, in a process of its own so that its peak memory and its caches are its own."""

from __future__ import annotations

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import clrt_cert
from clrt_cert import Model

T = TypeVar("T")
HERE = Path(__file__).resolve().parent
REFERENCE = json.loads((HERE / "reference.json").read_text())


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    generate: float
    check: float
    megabytes: float  # of the certificate as plain JSON
    memory: float  # the peak of the process that both generated and checked, in MB

    @property
    def seconds(self) -> float:
        return self.generate + self.check


def _run(model: Model, options: dict[str, Any]) -> Run:
    # Start-up aside: a tiny unrelated model makes Python load what it loads on first use.
    clrt_cert.certify(clrt_cert.make_model({"u": "sin(u)"}, {"u": [1, 1.01]}, 0.01), step=0.01)
    tube = clrt_cert.certify(model, **options)
    return Run(tube.summary, tube.seconds["generate"], tube.seconds["check"], len(tube.content) / 1e6, _peak_memory())


def _first_call(model: Model) -> float:
    started = time.perf_counter()
    clrt_cert.certify(model)
    return time.perf_counter() - started


def _peak_memory() -> float:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(function: Callable[..., T], *arguments: Any) -> T:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def first_call(model: Model, repeat: int) -> float:
    """Seconds for `certify` in a process that has only read the model, so with all that Python loads on first use."""
    return min(in_new_process(_first_call, model) for _ in range(repeat))


def measure(model: Model | str, repeat: int = 1, **options: Any) -> Run:
    """The fastest of several runs, each on one core unless `jobs` says otherwise. A tube that stops is run once.

    The method is 'polynomial' if nothing names one. With `method=None` the generator chooses.
    """
    model, runs = clrt_cert.load_model(model) if isinstance(model, str) else model, []
    if model.settings.updated(options).method is None:
        options = {"method": "polynomial"} | options
    for _ in range(repeat):
        runs.append(in_new_process(_run, model, options))
        if not runs[-1].summary["complete"]:
            break
    return min(runs, key=lambda run: run.seconds)


def whole_process(*commands: list[str], repeat: int = 1) -> list[float]:
    """The least wall time of each command, run in turn in one empty folder."""
    with tempfile.TemporaryDirectory() as folder:

        def once(command: list[str]) -> float:
            started, program = time.perf_counter(), Path(sys.executable).with_name(command[0])
            done = subprocess.run([program, *command[1:]], cwd=folder, capture_output=True, text=True)
            if done.returncode not in (0, 4):
                raise RuntimeError(f"{' '.join(command)} ended with status {done.returncode}: {done.stderr}")
            return time.perf_counter() - started

        return [min(once(command) for _ in range(repeat)) for command in commands]


def simulation_seconds(model: Model) -> float:
    """One solve_ivp trajectory from the middle of the initial set: a baseline that travels with the machine."""
    from scipy.integrate import solve_ivp

    from clrt_cert.model.compiling import compile_field
    from clrt_cert.model.region import initial_region
    from clrt_cert.numerics import program

    field, (start, _), times = compile_field(model), initial_region(model).box(), []
    derivative = program.values(field.tape, field.outputs, floats=True)
    for _ in range(3):
        started = time.perf_counter()
        solve_ivp(lambda t, x: derivative([*x, t]), list(map(float, model.horizon)), start, rtol=1e-9, atol=1e-12)
        times.append(time.perf_counter() - started)
    return min(times)


def width_ratio(
    summary: dict[str, Any], sampled: dict[str, list[float]], narrowest: float = 0.0, accuracy: float = 1e-9
) -> float:
    """The largest final width over the sampled one. Infinite unless the tube is complete and holds the samples.

    A sampled width counts as at least `narrowest` times the variable's size, or times 1 if that is more.
    The samples may be wrong by `accuracy`.
    """
    found, hull = np.array([summary["final_bounds"][name] for name in sampled]), np.array(list(sampled.values()))
    holds = summary["complete"] and ((found - hull) * [-1, 1] >= -accuracy).all()
    widths = np.maximum(np.diff(hull), narrowest * np.maximum(1, abs(hull).max(1, keepdims=True)))
    return float((np.diff(found) / widths).max()) if holds else np.inf


def chain(size: int) -> Model:
    """A ring of coupled nonlinear states with a small initial box."""
    dynamics = {f"x{i}": f"-x{i} + 0.5*sin(x{(i - 1) % size}) + 0.3*x{i}*x{(i + 1) % size}" for i in range(size)}
    return clrt_cert.make_model(dynamics, dict.fromkeys(dynamics, [0.499, 0.501]), 5, name=f"Chain of {size}")


def rod(size: int) -> Model:
    """Heat that diffuses and radiates. One of the states is the uncertain temperature at the left end."""
    cells = ["hot", *(f"u{i}" for i in range(size - 1)), "0"]
    stencils = zip(cells, cells[1:], cells[2:], strict=False)
    dynamics = {u: f"{size**2}*({left} - 2*{u} + {right}) - {u}^4/2" for left, u, right in stencils}
    return clrt_cert.make_model(dynamics, dict.fromkeys(dynamics, 0), 0.1, parameters={"hot": [0.9, 1.1]})


def springs(size: int) -> Model:
    """A row of damped masses, of which the first starts out of place."""
    places = ["0", *(f"p{i}" for i in range(size // 2)), "0"]
    dynamics: dict[str, str] = {}
    for left, p, right in zip(places, places[1:], places[2:], strict=False):
        dynamics |= {p: f"v{p}", f"v{p}": f"100*({left} - 2*{p} + {right}) - v{p}/2"}
    return clrt_cert.make_model(dynamics, {name: [0.9, 1.1] if name == "p0" else 0 for name in dynamics}, 5)
