"""Why no proof for all time was found."""

from dataclasses import dataclass

from clrt_cert.reach.findings import Halt
from clrt_cert.runtime.stops import Stop

from .long_run import LongRunBehaviour


@dataclass(frozen=True)
class FailedClosure:
    """An attempt has not closed its graph: the runs could not be followed, or they came back outside."""

    halt: Halt | None = None  # why they could not be followed
    state: int | None = None  # the index of the state in which they were furthest outside

    @property
    def cut_short(self) -> Stop | None:
        """This is Ctrl-C or a time limit, if that ended the attempt."""
        return self.halt.stop if self.halt and self.halt.stop.from_outside else None


@dataclass(frozen=True)
class MissingReturn:
    """This holds what the simulations have shown, and how the last attempt at a return has failed, if any was made."""

    behaviour: LongRunBehaviour
    failure: FailedClosure | None
    cut_short: Stop | None  # Ctrl-C or a time limit, if that ended the search for a return
