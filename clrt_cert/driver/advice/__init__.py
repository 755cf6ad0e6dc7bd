"""For whatever a search has left open: where, why, and what to try next. Only this package puts stops into words."""

from collections.abc import Iterator

from clrt_cert.reach.outcome import FoundTube, Outcome

from .properties import about_property
from .stops import about_stop
from .wording import after_a_cut, end_of


def advice(outcome: Outcome[FoundTube]) -> Iterator[str]:
    """Yield a note on why the tube ends early, on each property without a verdict, and on a tube that is loose."""
    return map(outcome.model.legend.text, _notes(outcome))


def _notes(outcome: Outcome[FoundTube]) -> Iterator[str]:
    model = outcome.model
    if outcome.no_return and outcome.tube.reached is not None:
        from .long_run import about_missing_return  # a finite model loads no code for all time

        yield f"no return was found, so the tube ends at {end_of(outcome)}: {about_missing_return(outcome)}"
    elif outcome.tube.halt or not outcome.is_complete:
        yield f"stopped at {end_of(outcome)}: {about_stop(outcome.tube.halt, outcome)}"
    elif not model.properties and outcome.tube.is_loose(outcome.problem.settings.tolerance):
        yield f"the tube is valid, but its error is above the tolerance. {_for_a_tighter_tube(outcome)}"
    without_verdict = (outcome.undecided | outcome.outlasting) - outcome.violated.keys()
    spoken_of = set(map(model.legend.property, outcome.violated))
    for claim in model.properties:
        if claim.name in without_verdict and (own := model.legend.property(claim.name)) not in spoken_of:
            spoken_of.add(own)
            yield about_property(claim, outcome).replace(repr(claim.name), repr(own), 1)


def _for_a_tighter_tube(outcome: Outcome[FoundTube]) -> str:
    if outcome.cut_short:
        return after_a_cut(outcome.cut_short)
    if outcome.model.legend.own(outcome.model.inputs):
        return "In nonlinear equations it grows with the square of the inputs' effect."
    if not outcome.model.is_staged and outcome.problem.field.smooth:
        return "Most of it may come from crossing a kink, where a smaller --tolerance buys more pieces."
    return "A smaller initial set would be tighter."
