"""When a run that was cut short, or that went on in vain, must not replace the certificate of an earlier one."""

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


def outranks(path: str | Path, tube: Tube, stop: Stop) -> bool:
    """Whether the file holds a certificate that should stay. It is taken at its word, as keeping it does no harm.

    After Ctrl-C that is any which the new tube does not improve on. A time limit was asked for, so then it is
    only a complete one of the same model: a script must not find the proof of another problem there.
    """
    if not Path(path).is_file():
        return False
    try:
        old = parse_certificate(read_bytes(path))
        reached = _reached(old)
        decided = {name for name, verdict in old["verdicts"].items() if verdict["verdict"] != "unknown"}
        same_model = old["model"] == tube.data["model"]
    except (Rejected, LookupError, TypeError, ValueError, AttributeError):
        return False
    now_decided = _decided(tube)
    no_worse = _end(tube) >= reached and now_decided >= decided
    if same_model and no_worse and (_end(tube), now_decided) != (reached, decided):
        return False
    return stop.cause is Cause.INTERRUPT or (same_model and reached == tube.model.horizon[1])


def falls_behind(path: str | Path, tube: Tube, earlier: Tube) -> bool:
    """Whether the file holds the tube that was resumed, and that settles something which the new one does not."""
    loses_time = _end(tube) < _end(earlier) or (earlier.complete and not tube.complete)
    if not loses_time and _decided(tube) >= _decided(earlier):
        return False
    try:
        return Path(path).is_file() and read_bytes(path) == earlier.content
    except Rejected:
        return False


def _end(tube: Tube) -> Fraction:
    return ENDLESS if tube.forever else tube.theorem.end


def _decided(tube: Tube) -> set[str]:
    return {name for name, verdict in tube.verdicts.items() if verdict != "unknown"}


def _reached(certificate: dict[str, Any]) -> Fraction:
    """The time that all its pieces claim to reach."""
    if "stages" in certificate:
        end = None if "restart" in certificate else certificate.get("until", certificate.get("span"))
        return model_from_dict(certificate["model"]).horizon[1] if end is None else decimal(end)
    legs = certificate["pieces"] + certificate.get("legs", [])
    ends = {tuple(map(tuple, leg["cell"])): decimal(leg["segments"][-1]["t1"]) for leg in legs}
    divided = {cell[:depth] for cell in ends for depth in range(len(cell))}
    return min(max(ends.get(cell[:k], ends[cell]) for k in range(len(cell) + 1)) for cell in ends.keys() - divided)


def beside(path: str | Path, word: str) -> Path:
    """A free name in the same folder: for tank.cert.json, tank.WORD.cert.json or tank.WORD-2.cert.json."""
    path = Path(path)
    stem = re.sub(r"(\.cert)?(\.json)?(\.gz)?$", "", path.name, count=1)
    labels = (word if number == 1 else f"{word}-{number}" for number in count(1))
    names = (path.with_name(f"{stem}.{label}{path.name[len(stem) :]}") for label in labels)
    return next(name for name in names if not name.exists())
