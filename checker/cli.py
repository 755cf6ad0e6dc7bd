"""Re-prove a certificate and say what it establishes."""

import argparse
import json
import os
import sys
from typing import Any

from .errors import Rejected

EPILOG = """Exit status: 0 valid, complete and every property proved; 1 rejected; 2 bad input or usage; 3 valid but
incomplete, or a property unknown; 4 violated. Example: clrt-check brusselator.cert.json --model brusselator.toml"""


def refusal(error: Rejected) -> dict[str, Any]:
    """The object that --json prints in place of a theorem."""
    reason = {"rule": error.rule, "segment": error.segment, "message": str(error)[:1000]}
    nothing: dict[str, Any] = {"time": None, "segments": 0, "final_bounds": {}, "mean_volume": None, "properties": {}}
    return {"valid": False, "complete": False, **nothing, "error": reason}


def exit_status(facts: dict[str, Any]) -> int:
    if not facts["valid"]:
        return 2 if facts["error"]["rule"] == "input" else 1
    verdicts = set(facts["properties"].values())
    return 4 if "violated" in verdicts else 0 if facts["complete"] and verdicts <= {"proved"} else 3


def printable(line: str) -> str:
    """One line with no control characters, so that a certificate's text cannot pose as the checker's."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
    return line.encode(encoding := sys.stdout.encoding or "utf-8", "backslashreplace").decode(encoding)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("clrt-check", description=__doc__, epilog=EPILOG)
    parser.add_argument("certificate", help="a .json or .json.gz certificate")
    parser.add_argument("--model", help="also confirm that the certificate is about this TOML model")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--jobs", type=int, choices=range(1, 1025), default=1, metavar="N", help="use N processes")
    parser.add_argument("--version", action="version", version="clrt-check 1.0.0 (certificate format 1)")
    options = parser.parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow the start
    from .files import parse_certificate, read_bytes
    from .verify import read_model, verify

    try:
        expected = None if options.model is None else read_model(options.model)
        theorem = verify(parse_certificate(read_bytes(options.certificate)), expected, options.jobs)
        facts, lines = theorem.summary(), theorem.sentences()
    except Rejected as error:
        facts, lines = refusal(error), [f"Rejected: {str(error)[:600]}"]
    stream = sys.stdout if options.json or exit_status(facts) != 2 else sys.stderr
    try:
        print(json.dumps(facts) if options.json else "\n".join(map(printable, lines)), file=stream, flush=True)
    except BrokenPipeError:  # the reader has seen enough, and the exit status still tells the result
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return exit_status(facts)
