"""The frontier of a plain ODE: pieces go on, split and merge, until each is complete and each property has a verdict.

The work goes in rounds. In each, every piece that can go on does so, in a task of its own.
"""

from dataclasses import dataclass, replace
from functools import partial

from clrt_cert.certificate.encoding import share
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .counterexamples import Hint, seek_counterexample
from .cover import UNFINISHED, Cover
from .findings import Falsification
from .first_steps import startable_pieces
from .heuristics import REACH
from .jobs import Job, Piece
from .merging import merged, without_failed_merges
from .outcome import Outcome
from .piece_flow import build_piece
from .piece_tube import PieceTube
from .problem import Problem
from .splitting import Replacement, Splitter
from .tasks import ReachTask, TaskResult
from .worklist import Batch, Checkpoint, Frontier


@dataclass(frozen=True, eq=False)
class PieceTask(ReachTask[Piece]):
    """This task carries the solutions from one cell forward. Its piece has only the new segments."""

    problem: Problem
    job: Job

    def run(self, budget: Budget) -> TaskResult[Piece]:
        piece = build_piece(self.problem, self.job, budget)
        return TaskResult(piece, piece.stop, _price_of(piece))

    def shared_objects(self) -> list[object]:
        return [self.problem]


class PieceFrontier(Frontier[Piece, Cover]):
    """This frontier is a cover of the initial set. It begins as the given one, or else as one piece with no steps."""

    def __init__(self, problem: Problem, budget: Budget, cover: Cover | None = None) -> None:
        self.problem = problem
        self.budget = budget
        self.cover = cover or Cover((self._unstarted(()),))
        self.claims = list(problem.claims)  # the names of the properties that may yet be proved
        self.falsification = Falsification()
        self.searched: set[str] = set()  # the properties whose counterexample has been sought in the whole set
        self._splitter = Splitter(problem, budget)
        self._limit: Stop | None = None
        self._replacements: list[Replacement] = []  # those of the batch that is under way
        self._round = 0 if cover is None else 1
        self._may_split_at_start = cover is None
        self._is_full = False  # whether a result did not fit in the certificate

    @property
    def price(self) -> float:
        return self.cover.price

    @property
    def size(self) -> float:
        return self.cover.size

    def checkpoint(self) -> Checkpoint[Cover]:
        return Checkpoint(self.cover.reached, self.cover)

    def next_batch(self) -> Batch[Piece] | Stop | None:
        self._splitter.budget = self.budget
        if self._round > 0 and self._may_split_at_start:
            self._may_split_at_start = False
            if not self.cover.pieces[0].segments:
                return self._split_at_start()
        if not all(map(_has_begun, self.cover.pieces)):
            return None  # some part of the initial set cannot take a first step
        self.falsify()
        self._splitter.look_for_undefined(self.cover, self.claims)
        self.cover = without_failed_merges(self.problem, self.cover, self.budget)
        self.cover = self._splitter.restarted(self.cover, self.claims)
        wanted = self._splitter.wanted(self.cover, self.claims)
        new_pieces = 0 if self._is_full else self.problem.settings.max_pieces - self.cover.count
        splits = self._splitter.splits(self.cover, wanted, self.claims, new_pieces)
        if replacements := splits + self._continuations(splits):
            return self._batch(replacements)
        if wanted:
            return Stop(Cause.SIZE if self._is_full else Cause.PIECES)
        return None

    def take(self, values: list[Piece | None]) -> None:
        """A piece stays unless all that were to replace it were finished, are an improvement, and fit."""
        room = self.budget.room - self.size
        remaining = iter(values)
        for replacement in self._replacements:
            parent = replacement.parent
            results = [(beginning, next(remaining)) for beginning in replacement.beginnings]
            pieces = [self._joined(beginning, rest, parent) for beginning, rest in results if rest]
            added = sum(share(segment) for _, rest in results if rest for segment in rest.segments)
            growth = added - _size_dropped(parent, replacement.beginnings[0])
            is_too_long = any(piece.stopped_by(Cause.SIZE, Cause.SEGMENTS) for piece in pieces)
            if growth > room or (replacement.is_split and is_too_long):
                self._is_full = True
                if not replacement.is_split:
                    self.cover = self.cover.updated(replace(parent, stop=Stop(Cause.SIZE)))
            elif len(pieces) < len(results) or (replacement.is_split and not _can_replace(pieces, parent)):
                self.cover = self.cover.updated(replace(parent, is_settled=True))
            elif parent.segments and not all(map(_has_begun, pieces)):
                self.cover = self.cover.updated(replace(parent, stop=pieces[0].stop))  # only its first step stands
            else:
                room -= growth
                self.cover = self.cover.replaced(parent.cell, pieces, replacement.outside)

    def finish(self, limit: Stop | None, furthest: Checkpoint[Cover]) -> None:
        stop = limit or Stop(Cause.SIZE if self._is_full else Cause.GROWTH)
        self._limit = limit
        self.cover = self.cover.closed(stop, self.budget.rounding_margin)
        if furthest.reached > self.cover.reached:
            earlier = furthest.state.closed(stop, self.budget.rounding_margin)
            self.cover = max(self.cover, earlier, key=lambda cover: cover.reached)

    def outcome(self) -> Outcome[PieceTube]:
        """Return all that was found, once the worklist has finished."""
        seen = self.budget.afforded(partial(self._splitter.singularities, self.cover))
        singularities = self._splitter.singularities_so_far if isinstance(seen, Stop) else seen
        tube = PieceTube(self.cover)
        return Outcome(self.problem, tube, tube.unproved(self.problem), self.falsification, self._limit, singularities)

    def falsify(self) -> None:
        """Look for a counterexample to each property that some piece leaves open. A false one needs no more proofs."""
        is_stiff = any(piece.guidance.is_stiff for piece in self.cover.pieces)
        for claim in self.problem.model.properties:
            if claim.name in self.claims and self._is_worth_a_search(claim.name) and not self.budget.is_overdue():
                self.searched.add(claim.name)
                found = seek_counterexample(self.problem, claim, self._hints(claim.name), self.budget, is_stiff)
                self.falsification = self.falsification.including({claim.name: found})
        self.claims = [name for name in self.claims if name not in self.falsification.violated]

    def _is_worth_a_search(self, name: str) -> bool:
        failures = [piece.undecided[name] for piece in self.cover.pieces if name in piece.undecided]
        if name in self.searched:  # only a piece whose centre breaks the property suggests a new place to look
            return any(failure.central < 0 for failure in failures)
        claim = self.problem.claims[name]
        return bool(failures) or not all(piece.is_paused or piece.proves(claim) for piece in self.cover.pieces)

    def _hints(self, name: str) -> list[Hint]:
        axes = self.problem.region.axes.shape[1]
        hints = []
        for piece in self.cover.pieces:
            if failure := piece.undecided.get(name):
                middle, half_widths = cell_box(piece.cell, axes)
                hints.append(Hint(failure.time, middle + half_widths * failure.point))
        return hints

    def _unstarted(self, cell: Cell) -> Piece:
        return Piece(cell, (), self.problem.model.horizon[0], UNFINISHED)

    def _split_at_start(self) -> Batch[Piece] | None:
        """Divide an initial set that cannot take a first step into as few parts as can, and start those afresh."""
        whole = self.cover.pieces[0]
        found = startable_pieces(self.problem, whole, self.claims, self.budget)
        if isinstance(found, Stop):
            self.cover = Cover((replace(whole, stop=found),))
            return None
        self.cover = found
        return self._batch([Replacement(piece, [self._unstarted(piece.cell)]) for piece in found.pieces])

    def _continuations(self, splits: list[Replacement]) -> list[Replacement]:
        """Return the pieces that go on as they are. Those that wait to be merged do so until all else is done."""
        being_split = {split.parent for split in splits}
        replacements = []
        for piece in self.cover.pieces:
            if piece in being_split:
                continue
            has_outgrown = piece.stopped_by(Cause.OUTGROWN) and piece.guidance.may_split
            if has_outgrown or piece.stopped_by(Cause.WIDE, Cause.INHERITED):
                undivided = replace(piece, guidance=replace(piece.guidance, may_split=False))
                replacements.append(Replacement(piece, [undivided]))
            elif piece.stopped_by(Cause.UNFINISHED):
                replacements.append(Replacement(piece, [piece]))
        if replacements or splits or not any(piece.is_paused for piece in self.cover.pieces):
            return replacements
        self.cover = merged(self.problem, self.cover, self.budget)
        return self._continuations([])

    def _batch(self, replacements: list[Replacement]) -> Batch[Piece]:
        room = self.budget.room - self.size
        count = self.cover.count + sum(replacement.is_split for replacement in replacements)
        tasks = []
        for replacement in replacements:
            for beginning in replacement.beginnings:
                job = Job(
                    cell=beginning.cell,
                    claims=[name for name in self.claims if name not in beginning.undecided],
                    time=beginning.reached,
                    start=beginning.segments[-1].end if beginning.segments else beginning.merged,
                    guidance=beginning.guidance,
                    steps_before=len(beginning.segments),
                    room=room + _size_dropped(replacement.parent, beginning),
                    pieces=count,
                )
                tasks.append(PieceTask(self.problem, job))
        batch = Batch(tasks, self._round)
        self._replacements = replacements
        self._round += 1
        return batch

    def _joined(self, beginning: Piece, rest: Piece, parent: Piece) -> Piece:
        """Return the piece that has the segments of that beginning, and then those of a task's result."""
        time_left = self.problem.model.horizon[1] - parent.reached
        has_hardly_moved = rest.reached - parent.reached < REACH.stalled_gain * time_left
        has_stalled = has_hardly_moved and rest.stopped_by(Cause.UNDEFINED) and parent.stop and not parent.is_paused
        return replace(
            rest,
            segments=beginning.segments + rest.segments,
            guidance=rest.guidance if rest.segments else beginning.guidance,
            sources=beginning.sources,
            merged=beginning.merged,
            undecided=beginning.undecided | rest.undecided,
            shareable=len(beginning.segments) + rest.shareable,
            stalls=parent.stalls + 1 if has_stalled else 0,
        )


def _has_begun(piece: Piece) -> bool:
    """Tell whether it has a set to go on from, or at least has not failed."""
    return bool(piece.segments) or piece.merged is not None or piece.is_paused


def _price_of(piece: Piece) -> float:
    return sum(segment.price for segment in piece.segments)


def _size_dropped(parent: Piece, beginning: Piece) -> float:
    """Return the size of the parent's segments that this beginning does not keep."""
    return sum(map(share, parent.segments[len(beginning.segments) :]))


def _can_replace(halves: list[Piece], parent: Piece) -> bool:
    return all(_is_no_worse(half, parent) for half in halves)


def _is_no_worse(half: Piece, parent: Piece) -> bool:
    if not half.has_own_leg:
        return False
    if half.stop is None or half.is_paused:
        return True
    return parent.stop is not None and (not half.stop.from_outside or half.reached >= parent.reached)
