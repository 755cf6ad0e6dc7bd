"""This writes to standard output and standard error, where a failure must not pass for a fault of the input."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from clrt_checker.cli import MAX_MESSAGE, Status, complain, printable, refusal
from clrt_checker.errors import CannotCheck, Rejected

OPENINGS = {Status.REJECTED: "certificate rejected: ", Status.NOT_CHECKED: "not checked: "}  # of a refusal


class Unwritable(Exception):
    """Standard output takes no more. Its cause is the system's error."""


def refuse(options: Namespace, error: Rejected | CannotCheck, status: int, message: str | None = None) -> int:
    """This prints why there is no result, and returns the exit status. A `message` takes the place of the error's."""
    if getattr(options, "json", False):
        say(json.dumps(refusal(error)))
    say(OPENINGS.get(Status(status), "") + (message or str(error))[:MAX_MESSAGE], error=True)
    return status


def say(*lines: str, error: bool = False) -> None:
    """This prints the lines without control characters, on standard output or on standard error."""
    text = "\n".join(map(printable, lines))
    if error:
        complain(text)
    else:
        with writing():
            print(text, flush=True)


def put(text: str) -> None:
    """This writes the text on standard output, in UTF-8 and with its own line ends."""
    with writing():
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()


@contextmanager
def writing() -> Iterator[None]:
    """A failure to write in this block becomes `Unwritable`, so that it is not taken for a fault of the input."""
    try:
        yield
    except OSError as error:
        raise Unwritable(error.strerror) from error
