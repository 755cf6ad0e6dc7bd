"""Writing a file so that it is either whole or as it was before."""

import gzip
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clrt_checker.files import MAX_EXPANSION

from .errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A new file beside `path`, which takes its place if the block succeeds. An unwritable place fails at once."""
    if Path(path).is_dir():
        raise InputError(f"{path}: this is a folder; name a file in it")
    if Path(path).exists() and not Path(path).is_file():  # a device or pipe must not be replaced
        yield Path(path)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_file(path: str | Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def packed(content: bytes, path: str | Path) -> bytes:
    """Gzip without a timestamp if the name ends in .gz, so that the same content gives the same file."""
    if not str(path).endswith(".gz"):
        return content
    small = gzip.compress(content, 6, mtime=0)
    suspect = len(content) > MAX_EXPANSION * len(small)  # the checker would take it for a gzip bomb
    return gzip.compress(content, 0, mtime=0) if suspect else small
