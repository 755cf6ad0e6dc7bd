"""When a search that was cut short, or that went on in vain, must not replace the certificate of an earlier one."""

import re
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any

from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.constants import ENDLESS
from clrt_cert.results.tube import Tube
from clrt_cert.runtime.stops import Cause, Stop
from clrt_checker.api import decimal, parse_certificate, read_bytes
from clrt_checker.errors import Rejected

from .continuing import kept_properties


def outranks(path: str | Path, tube: Tube, stop: Stop) -> bool:
    """Tell whether the file holds a certificate that should stay. It is taken at its word, as keeping it does no harm.

    After Ctrl-C that is any which the new tube does not improve on. A time limit was asked for, so then it is
    only a complete one of the same model: a script must not find the proof of another problem there.
    """
    if not Path(path).is_file():
        return False
    try:
        old = parse_certificate(read_bytes(path))
        old_end = _claimed_end(old)
        old_decided = {name for name, verdict in old["verdicts"].items() if verdict["verdict"] != "unknown"}
        is_same_model = old["model"] == tube.data["model"]
    except (Rejected, LookupError, TypeError, ValueError, AttributeError):
        return False
    is_no_worse = _end(tube) >= old_end and _decided(tube) >= old_decided
    is_better = is_no_worse and (_end(tube) > old_end or _decided(tube) > old_decided)
    if is_same_model and is_better:
        return False
    return stop.cause is Cause.INTERRUPT or (is_same_model and old_end == tube.model.horizon[1])


def loses_something(tube: Tube, earlier: Tube) -> bool:
    """Tell whether the tube that was resumed settles something which the new one does not."""
    loses_time = _end(tube) < _end(earlier) or (earlier.complete and not tube.complete)
    return loses_time or not _decided(tube) >= _decided(earlier) & kept_properties(earlier.model, tube.model)


def gains_something(tube: Tube, earlier: Tube) -> bool:
    """Tell whether the new tube settles something which the one that was resumed does not."""
    return _end(tube) > _end(earlier) or not _decided(tube) <= _decided(earlier)


def holds(path: str | Path, tube: Tube) -> bool:
    """Tell whether the file holds the certificate of that tube."""
    try:
        return Path(path).is_file() and read_bytes(path) == tube.content
    except Rejected:
        return False


def beside(path: str | Path, word: str) -> Path:
    """Return a free name in the same folder: for tank.cert.json, tank.WORD.cert.json or tank.WORD-2.cert.json."""
    path = Path(path)
    stem = re.sub(r"(\.cert)?(\.json)?(\.gz)?$", "", path.name, count=1)
    labels = (word if number == 1 else f"{word}-{number}" for number in count(1))
    names = (path.with_name(f"{stem}.{label}{path.name[len(stem) :]}") for label in labels)
    return next(name for name in names if not name.exists())


def _end(tube: Tube) -> Fraction:
    return ENDLESS if tube.forever else tube.theorem.end


def _decided(tube: Tube) -> set[str]:
    return {name for name, entry in tube.data["verdicts"].items() if entry["verdict"] != "unknown"}


def _claimed_end(certificate: dict[str, Any]) -> Fraction:
    """Return the time up to which a parsed certificate claims to hold all solutions."""
    if "pieces" not in certificate:
        end = None if "restart" in certificate else certificate.get("until", certificate.get("span"))
        core = {key: value for key, value in certificate["model"].items() if key != "notation"}
        return model_from_dict(core).horizon[1] if end is None else decimal(end)
    legs = certificate["pieces"] + certificate.get("legs", [])
    ends = {tuple(map(tuple, leg["cell"])): decimal(leg["segments"][-1]["t1"]) for leg in legs}
    divided = {cell[:depth] for cell in ends for depth in range(len(cell))}

    def end_of(cell: tuple[Any, ...]) -> Fraction:
        """The solutions from a cell also go on in any leg of a larger cell, into which it was merged."""
        return max(ends[cell[:depth]] for depth in range(len(cell) + 1) if cell[:depth] in ends)

    return min(map(end_of, ends.keys() - divided))
