"""Re-prove a certificate and say what it establishes."""

import argparse
import json
import os
import sys
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TextIO

from .errors import CannotCheck, Rejected, blaming_the_environment

MAX_JOBS = 1024
MAX_MESSAGE = 1000  # characters
EPILOG = """Exit status: 0 valid, complete and every property proved; 1 rejected; 2 bad input or usage; 3 valid but
incomplete, or a property unknown; 4 violated; 5 not checked, because of a fault on this machine.
Example: clrt-check brusselator.cert.json --model brusselator.toml"""


class Status(IntEnum):
    PROVED = 0
    REJECTED = 1
    BAD_INPUT = 2
    OPEN = 3
    VIOLATED = 4
    NOT_CHECKED = 5
    INTERRUPTED = 130


@dataclass(frozen=True)
class Answer:
    facts: dict[str, Any]  # what --json prints
    lines: list[str]  # the same in words


def refusal(error: Rejected | CannotCheck) -> dict[str, Any]:
    """The object that --json prints in place of a theorem. If nothing was checked, `valid` is null."""
    rejected = isinstance(error, Rejected)
    return {
        "valid": False if rejected else None,
        "complete": False,
        "time": None,
        "segments": 0,
        "final_bounds": {},
        "mean_volume": None,
        "properties": {},
        "error": {
            "rule": error.rule if isinstance(error, Rejected) else "environment",
            "segment": error.segment if isinstance(error, Rejected) else None,
            "message": str(error)[:MAX_MESSAGE],
        },
    }


def exit_status(facts: dict[str, Any]) -> int:
    if facts["valid"] is None:
        return Status.NOT_CHECKED.value
    if not facts["valid"]:
        return Status.BAD_INPUT.value if facts["error"]["rule"] == "input" else Status.REJECTED.value
    verdicts = set(facts["properties"].values())
    if "violated" in verdicts:
        return Status.VIOLATED.value
    return Status.PROVED.value if facts["complete"] and verdicts <= {"proved"} else Status.OPEN.value


def printable(line: str) -> str:
    """One line with no control characters, so that a certificate's text cannot pose as the checker's."""
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a closed stream is None
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def discard(stream: TextIO) -> None:
    """Python would try the write again at its exit, and then change the exit status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(text: str) -> None:
    """On standard error, if that can be written to."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def seconds(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError("expected a number of seconds above 0, or inf")
    return float(text)


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser("clrt-check", description=__doc__, epilog=EPILOG)
    root.add_argument("certificate", help="a .json or .json.gz certificate")
    root.add_argument("--model", help="also confirm that the certificate is about this TOML model")
    root.add_argument("--json", action="store_true", help="print one JSON object")
    root.add_argument(
        "--jobs", type=int, choices=range(1, MAX_JOBS + 1), default=1, metavar="N", help="use N processes"
    )
    root.add_argument("--max-work", type=seconds, metavar="S", help="allow an estimated S seconds of work, or inf")
    root.add_argument("--version", action="version", version="clrt-check 1.0.0 (certificate formats 1 to 3)")
    return root


def answer(options: argparse.Namespace) -> Answer:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow the start
    try:
        with blaming_the_environment():
            from . import files, model_file, verify, wording, work  # numpy is slow to load, and may be missing

            expected = None if options.model is None else model_file.read_model(options.model)
            data = files.parse_certificate(files.read_bytes(options.certificate))
            theorem = verify.verify(data, expected, options.jobs, options.max_work or work.MAX_WORK)
            return Answer(theorem.summary(), list(wording.sentences(theorem)))
    except Rejected as error:
        return Answer(refusal(error), [f"Rejected: {str(error)[:MAX_MESSAGE]}"])
    except CannotCheck as error:
        return Answer(refusal(error), [f"Not checked: {str(error)[:MAX_MESSAGE]}. The certificate may well be valid."])


def main(arguments: list[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    try:
        result = answer(options)
    except KeyboardInterrupt:
        complain("Not checked: interrupted.")
        return Status.INTERRUPTED.value
    status = exit_status(result.facts)
    text = json.dumps(result.facts) if options.json else "\n".join(map(printable, result.lines))
    no_verdict = status in (Status.BAD_INPUT, Status.NOT_CHECKED)
    stream = sys.stderr if no_verdict and not options.json else sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # the reader has seen enough, and the exit status still tells the result
        discard(stream)
    except OSError as error:
        complain(f"The result could not be written ({error.strerror}). That says nothing about the certificate.")
        discard(stream)
        return status if no_verdict else Status.NOT_CHECKED.value
    return status
