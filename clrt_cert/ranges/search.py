"""This certifies a model on the boxes and at the points that a grid proposes. A box that fails is halved."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from fractions import Fraction
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from clrt_cert.api import certify
from clrt_cert.driver.time_limit import limited
from clrt_cert.errors import InputError, NoTubeError, suggestion
from clrt_cert.formats import load_model
from clrt_cert.formats.notation.bases import merged
from clrt_cert.formats.reading import rebuilt, tables_of
from clrt_cert.model.constants import write_constant
from clrt_cert.model.model import Model, Span
from clrt_cert.results.tube import save
from clrt_cert.runtime.budget import Budget

from .grid import Block, Grid
from .heuristics import RANGES

Box = dict[str, Span]  # by the user's name of each parameter; a point has equal ends


@dataclass(frozen=True)
class SafeRange:
    """Every property is proved on each box of `proved`, and some property is violated at each point of `violated`.

    Nothing is claimed of any other value. The paths of their certificates are in the same order.
    """

    name: str  # of the model
    ranges: dict[str, list[float]]  # that were searched
    proved: list[dict[str, list[float]]] = field(default_factory=list)
    violated: list[dict[str, float]] = field(default_factory=list)
    certificates: dict[str, list[str]] = field(default_factory=lambda: {"proved": [], "violated": []})

    @property
    def proved_share(self) -> float:
        """This is the part of the searched ranges that the boxes cover."""
        return min(1.0, sum(map(_volume, self.proved)) / _volume(self.ranges))


class Attempt(NamedTuple):
    """This is what certifying one box has shown. Unless it is safe or has a violated `point`, there is no content."""

    content: bytes = b""
    point: Box | None = None


def safe_range(
    model: Model | str | Path,
    of: str | Sequence[str],
    folder: str | Path | None = None,
    *,
    timeout: float = 120,
    jobs: int = 1,
    found: Callable[[SafeRange], None] | None = None,
) -> SafeRange:
    """Find the values of the one or two uncertain parameters `of` for which every property of the model holds.

    The certificates are written to `folder`, if that is given. The search takes about `timeout` seconds at most, in
    `jobs` processes, and calls `found` with the result so far whenever that has grown.
    """
    model = model if isinstance(model, Model) else load_model(model)
    names = _parameters(model, [of] if isinstance(of, str) else list(of))
    limits = model.settings.updated({"timeout": timeout, "jobs": jobs})
    ranges = {own: list(map(float, model.box[name])) for own, name in names.items()}
    result = SafeRange(model.name, ranges)
    with limited(limits.timeout, None, None) as budget:
        grid = Grid(model, list(names.values()), budget.share(RANGES.simulating_share))
        search = _Search(model, list(names), grid, budget, RANGES.attempt_share * limits.timeout)
        for box, attempt in search.attempts(limits.jobs or 1):
            _add(result, box, attempt, folder)
            if found:
                found(result)
    return result


def _parameters(model: Model, given: list[str]) -> dict[str, str]:
    """Return the model's name of each parameter, by the user's."""
    uncertain = {model.legend.name(name): name for name in model.box if name in model.parameters}
    if len(set(given)) != len(given) or len(given) not in (1, 2):
        raise InputError("--of: name one parameter, or two different ones")
    for name in (name for name in given if name not in uncertain):
        known = f"it has {', '.join(uncertain):.200}" if uncertain else "give one a range in [parameters]"
        raise InputError(
            f"--of: the model has no uncertain parameter {name!r} between two decimals"
            f"{suggestion(name, uncertain)}; {known}"
        )
    if not model.properties:
        raise InputError("the model has no [[property]], so nothing says what is safe; add one")
    if model.is_endless:
        raise InputError("horizon: a safe range needs a horizon with an end; give one with --horizon")
    return {name: uncertain[name] for name in given}


class _Search:
    """The largest block goes first, so a search that is cut short has the most to show."""

    def __init__(self, model: Model, names: list[str], grid: Grid, budget: Budget, longest: float) -> None:
        self.model = model
        self.names = names
        self.grid = grid
        self.budget = budget
        self.longest = max(longest, RANGES.shortest_attempt)  # seconds for one attempt

    def attempts(self, jobs: int) -> Iterator[tuple[Box, Attempt]]:
        """Yield each attempt that has shown something, with its box."""
        blocks = self.grid.blocks()
        points = [Block(node, node) for node in self.grid.suspects()]
        running: dict[Future[Attempt], Block] = {}
        takes_point = False
        with ProcessPoolExecutor(jobs) if jobs > 1 else ThreadPoolExecutor(1) as pool:
            while True:
                while (blocks or points) and len(running) < jobs and (seconds := self._seconds()):
                    blocks.sort(key=lambda block: block.size)
                    block = points.pop(0) if points and (takes_point or not blocks) else blocks.pop()
                    takes_point = not takes_point
                    running[pool.submit(_attempted, self.model, self._box(block), seconds)] = block
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    block = running.pop(future)
                    attempt = future.result()
                    if attempt.content:
                        yield self._box(block), attempt
                    if attempt.point or not attempt.content:
                        blocks += block.halves()

    def _seconds(self) -> float:
        """Return the time for the next attempt, or 0 if too little is left."""
        left = self.budget.deadline - time.time()
        return 0 if self.budget.spent() or left < RANGES.shortest_attempt / 2 else min(left, self.longest)

    def _box(self, block: Block) -> Box:
        ends = zip(self.grid.values(block.first), self.grid.values(block.last), strict=True)
        return dict(zip(self.names, ends, strict=True))


def _attempted(model: Model, box: Box, seconds: float) -> Attempt:
    parameters = {name: list(map(write_constant, span)) for name, span in box.items()}
    try:
        tube = certify(rebuilt(model, merged(tables_of(model), {"parameters": parameters})), timeout=seconds, jobs=1)
    except (NoTubeError, InputError):  # the second if the equations are undefined at a point
        return Attempt()
    for found in tube.counterexamples.values():
        values = {name: Fraction(found["start"].get(name, low)) for name, (low, _) in box.items()}
        return Attempt(tube.content, {name: (value, value) for name, value in values.items()})
    return Attempt(tube.content) if tube.exit_status == 0 else Attempt()


def _add(result: SafeRange, box: Box, attempt: Attempt, folder: str | Path | None) -> None:
    """A certificate is named after what it shows, so that one from an earlier search cannot mislead."""
    if attempt.point:
        point = {name: float(value) for name, (value, _) in attempt.point.items()}
        if point in result.violated:
            return
        result.violated.append(point)
        verdict, values = "violated", [f"{name}={value:.10g}" for name, value in point.items()]
    else:
        result.proved.append({name: list(map(float, span)) for name, span in box.items()})
        verdict, values = (
            "proved",
            [f"{name}={low:.10g}..{high:.10g}" for name, (low, high) in result.proved[-1].items()],
        )
    if folder is not None:
        path = Path(folder) / (re.sub(r"[\[\]]", "", "_".join([verdict, *values])) + ".cert.json")
        path.parent.mkdir(parents=True, exist_ok=True)
        save(attempt.content, path)
        result.certificates[verdict].append(str(path))


def _volume(box: Mapping[str, Sequence[Any]]) -> float:
    return float(prod(high - low for low, high in box.values()))
