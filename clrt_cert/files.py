"""Files are written here so that each is either whole or as it was before, and never takes the place of a model."""

import gzip
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clrt_checker.api import GZIP_MARK, MAX_EXPANSION

from .errors import InputError

# These are the kinds of file. A view, such as a plot, can always be made again.
MODEL = "model"
CERTIFICATE = "certificate"
VIEW = "view"
MODEL_SUFFIXES = (".toml", ".model", ".xml", ".cfg")
MODEL_MARK = re.compile(
    rb"""^[ \t]*(\[[ \t]*(dynamics|update)[ \t]*\]|\[modes\.|dynamics[ \t]*[.=]"""
    rb"""|(continuous|hybrid)\s+reachability|<sspaceex)""",
    re.M,
)
HEAD = 1 << 20  # bytes that tell a file's kind


def write_file(path: str | Path, content: bytes, kind: str, force: bool = False) -> None:
    """Write a file of that kind. With `force`, it may replace a model."""
    path = _spelt_as_file(path)
    if path.exists() and not path.is_file():  # a device or pipe must not be replaced
        path.write_bytes(content)
    elif not (kind == MODEL and path.exists() and path.read_bytes() == content):
        _refuse_to_lose(path, kind, force)
        with _draft_of(path) as draft:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path.resolve())


def require_writable(path: str | Path, kind: str) -> None:
    """Fail now, before any work is done, if `write_file` would."""
    path = _spelt_as_file(path)
    if path.is_file() or not path.exists():
        _refuse_to_lose(path, kind, force=False)
        with _draft_of(path):
            pass


def packed(content: bytes, path: str | Path) -> bytes:
    """Compress the content if the name ends in .gz. There is no timestamp, so the same content gives the same file."""
    if not str(path).endswith(".gz"):
        return content
    small = gzip.compress(content, compresslevel=6, mtime=0)
    suspect = len(content) > MAX_EXPANSION * len(small)  # the checker would take it for a gzip bomb
    return gzip.compress(content, compresslevel=0, mtime=0) if suspect else small


def _spelt_as_file(path: str | Path) -> Path:
    if os.path.basename(path) in ("", ".", "..") or Path(path).is_dir():
        raise InputError(f"{path}: this names a folder; name a file in it")
    return Path(path)


def _refuse_to_lose(path: Path, kind: str, force: bool) -> None:
    if not path.exists():
        return
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: the file is read-only")
    found = _kind_of(path)
    if (found == MODEL and not force) or (found == CERTIFICATE and kind != CERTIFICATE):
        remedy = "choose another name, or pass --force" if kind == found else "choose another name"
        raise InputError(f"{path}: the output would overwrite this {found}; {remedy}")


def _kind_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
        if head.startswith(GZIP_MARK):
            with gzip.open(path) as unpacked:
                head = unpacked.read(HEAD)
    except (OSError, EOFError):
        head = b"?"
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")  # UTF-16 and byte-order marks
    if head.startswith(b"{") and b'"clrt-cert"' in head:
        return CERTIFICATE
    return MODEL if head and (path.suffix.lower() in MODEL_SUFFIXES or MODEL_MARK.search(head)) else VIEW


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Make an empty file beside the one at `path`, with its owner and mode. It is removed unless it has been moved."""
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        old = target.stat() if target.exists() else None
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        if old:
            with suppress(OSError, AttributeError):  # only root may give a file away, and Windows has no owners
                os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
