"""This module reads a text file of bounded size, in whichever encoding of Unicode it was saved."""

import codecs
import json
import re
from dataclasses import dataclass
from pathlib import Path

from clrt_cert.errors import InputError

MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class Text:
    """This is a piece of a file. `file` is empty for the file that the user named, else its name and a space."""

    text: str
    file: str = ""
    line: int = 1

    @property
    def place(self) -> str:
        """This names the file and the line, for a message."""
        return f"{self.file}line {self.line}"


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line endings."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 20} MiB, which is too large for a model")
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    try:
        encoding = codecs.lookup(declared[1].decode()).name if declared else json.detect_encoding(raw)
        text = raw.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError("this is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    except (LookupError, UnicodeError):
        raise InputError("line 1: the declared encoding is unknown; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
