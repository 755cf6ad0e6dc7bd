"""Re-prove a certificate and say what it establishes."""

import argparse
import json
import os
import sys
from enum import IntEnum
from typing import Any, TextIO

from .errors import CannotCheck, Rejected, blaming_the_environment

JOBS = range(1, 1025)  # the numbers of processes that one may ask for
MAX_MESSAGE = 1000  # characters
EPILOG = """Exit status: 0 valid, complete and every property proved; 1 rejected; 2 bad input or usage; 3 valid but
incomplete, or a property unknown; 4 violated; 5 not checked, because of a fault on this machine.
Example: clrt-check brusselator.cert.json --model brusselator.toml"""


class Status(IntEnum):
    """These are the exit statuses of both commands."""

    PROVED = 0
    REJECTED = 1
    BAD_INPUT = 2
    OPEN = 3
    VIOLATED = 4
    NOT_CHECKED = 5
    INTERRUPTED = 130


def refusal(error: Rejected | CannotCheck) -> dict[str, Any]:
    """The result is the object that --json prints in place of a theorem. If nothing was checked, `valid` is null."""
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


def exit_status(summary: dict[str, Any]) -> int:
    """The result is the exit status for the object that --json prints."""
    if summary["valid"] is None:
        return Status.NOT_CHECKED.value
    if not summary["valid"]:
        return Status.BAD_INPUT.value if summary["error"]["rule"] == "input" else Status.REJECTED.value
    verdicts = set(summary["properties"].values())
    if "violated" in verdicts:
        return Status.VIOLATED.value
    return Status.PROVED.value if summary["complete"] and verdicts <= {"proved"} else Status.OPEN.value


def printable(line: str) -> str:
    """The result is one line with no control characters, so that a certificate's text cannot pose as the checker's."""
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a closed stream is None
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def discard(stream: TextIO) -> None:
    """This sends the rest of a broken stream nowhere.

    Python would try the write again at its exit, and then change the exit status.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(text: str) -> None:
    """This prints the text on standard error, if that can be written to."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def seconds(text: str) -> float:
    """The result is a positive number of seconds from the command line."""
    if not float(text) > 0:
        raise argparse.ArgumentTypeError("expected a number of seconds above 0, or inf")
    return float(text)


def parser() -> argparse.ArgumentParser:
    """The result is the parser of clrt-check's arguments."""
    root = argparse.ArgumentParser("clrt-check", description=__doc__, epilog=EPILOG)
    root.add_argument("certificate", help="a .json or .json.gz certificate")
    root.add_argument("--model", help="also confirm that the certificate is about this TOML model")
    root.add_argument("--json", action="store_true", help="print one JSON object")
    root.add_argument("--jobs", type=int, choices=JOBS, default=1, metavar="N", help="use N processes")
    root.add_argument("--max-work", type=seconds, metavar="S", help="allow an estimated S seconds of work, or inf")
    root.add_argument("--version", action="version", version="clrt-check 1.0.0 (certificate formats 1 to 3)")
    return root


def answer(options: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """This checks the certificate. The result is the object that --json prints, and the same as lines of text."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow the start
    try:
        with blaming_the_environment():
            from .cost.work import MAX_WORK  # numpy is slow to load, and may be missing
            from .format.files import parse_certificate, read_bytes
            from .report.wording import sentences
            from .verify import verify

            expected = None
            if options.model is not None:
                from .format.model_file import read_model

                expected = read_model(options.model)
            data = parse_certificate(read_bytes(options.certificate))
            theorem = verify(data, expected, options.jobs, options.max_work or MAX_WORK)
            return theorem.summary(), list(sentences(theorem))
    except Rejected as error:
        return refusal(error), [f"Rejected: {str(error)[:MAX_MESSAGE]}"]
    except CannotCheck as error:
        return refusal(error), [f"Not checked: {str(error)[:MAX_MESSAGE]}. The certificate may well be valid."]


def main(arguments: list[str] | None = None) -> int:
    """This runs clrt-check with those arguments, by default those of the process, and returns its exit status."""
    options = parser().parse_args(arguments)
    try:
        summary, lines = answer(options)
    except KeyboardInterrupt:
        complain("Not checked: interrupted.")
        return Status.INTERRUPTED.value
    status = exit_status(summary)
    text = json.dumps(summary) if options.json else "\n".join(map(printable, lines))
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
