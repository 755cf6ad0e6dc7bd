"""The rules have one folder for each kind. `ode` belongs to the core, and each other is loaded when it is first used.

The core never imports a further kind. Where a certificate calls for one, it names the function in full, as in
`rules.recast.links.check_recast(...)`, and Python then asks `__getattr__` below for the folder. No such call has an
alternative: if the folder is missing, the check ends with `CannotCheck`. So a rule cannot be skipped by its absence.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ..errors import CannotCheck

if TYPE_CHECKING:
    from . import formulas, hybrid, inputs, kinks, networks, recast, stiff, temporal, zonotope

# Each kind may import earlier ones.
__all__ = ["formulas", "kinks", "inputs", "recast", "stiff", "temporal", "hybrid", "zonotope", "networks"]


def __getattr__(kind: str) -> ModuleType:
    """This loads the folder of that kind of rule, with any earlier ones that it imports."""
    if kind not in __all__:
        raise AttributeError(kind)
    try:
        return import_module(f"{__name__}.{kind}")
    except ModuleNotFoundError as error:
        missing = str(error.name).removeprefix(f"{__name__}.")
        if missing not in __all__:
            raise
        raise CannotCheck(f"it needs the rules of the kind {missing!r}, but rules/{missing}/ is missing") from None
