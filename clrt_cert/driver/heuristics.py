"""The numbers that steer the check of our own certificate, and the advice. None of them bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DriverHeuristics:
    """These choices keep a command responsive, and its advice to the point."""

    # A certificate of more bytes is checked in several processes, as starting those takes about as long as checking it.
    bytes_worth_processes: int = 1 << 20
    # A search that is overdue by so many seconds is abandoned, even if no part of it keeps what it has found.
    last_resort_seconds: float = 5.0
    # If there is no time to check all of a tube, a beginning is kept whose check takes about so many seconds.
    affordable_check_seconds: float = 1.5
    # That is at most this part of the tube, since the estimate of the whole has just proved too low.
    largest_kept_part: float = 0.25
    # At most so many checks are begun, each of a shorter tube.
    max_checks: int = 3
    # A tube has stopped at the edge of the field's domain if a solution gets there within this multiple of its span.
    near_edge: float = 1.5
    # Runs that ran out of time after so many jumps may be going round a cycle.
    many_jumps: int = 20
    # An expansion that has another to fall back on gets at most this part of the time that is left.
    exact_share: float = 0.6


DRIVER = DriverHeuristics()
