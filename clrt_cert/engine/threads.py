"""Matrix products on one thread. Several would fight for the cores, and could round in another order."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

VARIABLE = "OPENBLAS_NUM_THREADS"


@contextmanager
def one_thread() -> Iterator[None]:
    """For this process and those that it starts. It also holds for scipy's own library, if that is loaded within."""
    known, before = _pools(), os.environ.get(VARIABLE)
    usual = max((pool["num_threads"] for pool in known.info()), default=1)
    os.environ[VARIABLE] = "1"
    try:
        with known.limit(limits=1):
            yield
    finally:
        os.environ.pop(VARIABLE, None)
        os.environ.update({} if before is None else {VARIABLE: before})
        paths = {pool["filepath"] for pool in known.info()}
        if new := [pool["filepath"] for pool in _pools().info() if pool["filepath"] not in paths]:
            _pools().select(filepath=new).limit(limits=usual)


def _pools() -> Any:
    return _loaded(has_scipy="scipy.linalg" in sys.modules)


@cache
def _loaded(has_scipy: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
