"""Reachability analysis for nonlinear ODEs, with certificates that an independent checker re-proves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from clrt_cert.results.bounds.search import Extreme
    from clrt_checker.errors import CannotCheck, Rejected

    from .api import certify, check, load, resume
    from .coq.proving import CoqProof, prove_in_coq
    from .errors import InputError, NoTubeError
    from .formats import bundled_models, load_model, parse_model
    from .formats.python import make_model
    from .model.model import Model
    from .model.settings import Settings
    from .ranges.search import SafeRange, safe_range
    from .results.audit import audit
    from .results.tube import Tube
    from .results.validation import validate

__all__ = [
    "CannotCheck", "CoqProof", "Extreme", "InputError", "Model", "NoTubeError", "Rejected", "SafeRange", "Settings",
    "Tube", "audit", "bundled_models", "certify", "check", "load", "load_model", "make_model", "parse_model",
    "prove_in_coq", "resume", "safe_range", "validate",
]  # fmt: skip

# Each name is imported on first use, so that the command line starts without numpy.
_HOMES = {
    ".api": ("certify", "check", "load", "resume"),
    ".coq.proving": ("CoqProof", "prove_in_coq"),
    ".errors": ("InputError", "NoTubeError"),
    ".formats": ("bundled_models", "load_model", "parse_model"),
    ".formats.python": ("make_model",),
    ".model.model": ("Model",),
    ".results.queries": ("Extreme",),
    ".model.settings": ("Settings",),
    ".ranges.search": ("SafeRange", "safe_range"),
    ".results.audit": ("audit",),
    ".results.tube": ("Tube",),
    ".results.validation": ("validate",),
    "clrt_checker.errors": ("CannotCheck", "Rejected"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
