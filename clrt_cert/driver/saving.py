"""Writing the result of a certification, so that neither it nor a better certificate at that place is lost."""

from dataclasses import replace
from pathlib import Path

from clrt_cert.errors import NoTubeError
from clrt_cert.results.tube import Tube, save
from clrt_checker.errors import CannotCheck

from .certification import Certification
from .continuing import has_other_properties
from .keeping import beside, gains_something, holds, loses_something, outranks


def checked_and_saved(certification: Certification, output: str | Path | None, earlier: Tube | None) -> Tube:
    """Return the checked tube with its notes, after writing it to `output` or beside that, if there is one."""
    try:
        tube = certification.tube()
    except (CannotCheck, NoTubeError) as error:
        whole = certification.unchecked or (certification.inspector.content if isinstance(error, CannotCheck) else b"")
        if output is None or not whole:
            raise
        save(whole, place := beside(output, "unchecked"))
        raise type(error)(f"{str(error).rstrip('.')}. What was found is in {place}, unchecked") from error
    notes = certification.notes(tube)
    if certification.unchecked:
        notes.append("there was no time to check all that was found.")
        if output is not None:
            save(certification.unchecked, place := beside(output, "unchecked"))
            notes[-1] += f" That is in {place}, for clrt-check."
    tube = replace(tube, notes=tuple(notes), seconds=certification.seconds)
    cut_short = certification.outcome.cut_short
    is_behind = earlier is not None and loses_something(tube, earlier)
    is_same = (
        earlier and tube.model.horizon == earlier.model.horizon and not has_other_properties(earlier.model, tube.model)
    )
    if earlier and is_same and is_behind and not gains_something(tube, earlier):
        return unchanged(earlier, output, [f"this run got no further: {note}" for note in notes[:1]])
    if output is None:
        return tube
    if (cut_short and outranks(output, tube, cut_short)) or (earlier and is_behind and holds(output, earlier)):
        kept = output
        output = beside(kept, "partial")
        why = "was cut short" if cut_short else "leaves more open than the last"
        notes.append(f"this run {why}, so {kept} stays as it was. The new certificate is in {output}.")
    save(tube.content, output)
    return replace(tube, notes=tuple(notes), path=Path(output))


def unchanged(earlier: Tube, output: str | Path | None, notes: list[str]) -> Tube:
    """Return the tube that was to be resumed, with those notes, after writing it to `output` if there is one."""
    if output is not None and not holds(output, earlier):
        save(earlier.content, output)
    seconds = {"generate": 0.0, "check": earlier.seconds.get("check", 0.0)}
    return replace(earlier, notes=tuple(notes), seconds=seconds, path=None if output is None else Path(output))
