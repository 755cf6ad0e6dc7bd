"""One run of `certify` for a horizon that has no end."""

from collections.abc import Iterator

from .engine.forever.clocks import names_time
from .engine.forever.outlook import Fate
from .engine.forever.search import explored_for_ever
from .engine.hybrid.search import Exploration
from .engine.stepping.stops import Cause, Stop
from .staged_run import StagedRun


class EndlessRun(StagedRun):
    def _explored(self) -> Exploration:
        self.verdict = explored_for_ever(self.model, self.settings, self.budget)
        return self.verdict.found

    def _advice(self) -> Iterator[str]:
        yield from super()._advice()
        if self.found.restart is None:
            yield f"no return: {self.verdict.outlook.fate} {self.verdict.miss}"
