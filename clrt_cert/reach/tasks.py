"""The unit of work that the worklist hands out, and how it travels to a worker and back."""

from __future__ import annotations

import io
import pickle
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

Value = TypeVar("Value")


@dataclass(frozen=True)
class TaskResult(Generic[Value]):
    """A task's result has the value that it computed, and what the worklist needs to know about any value."""

    value: Value
    stop: Stop | None  # why the set was not carried as far as it should go
    price: float  # the seconds that writing and checking the value may take


class ReachTask(ABC, Generic[Value]):
    """A task carries one symbolic state forward. Its result must not depend on where or when it runs."""

    @abstractmethod
    def run(self, budget: Budget) -> TaskResult[Value]:
        """Do the work, and change nothing that another task or the worklist can see."""

    def shared_objects(self) -> Sequence[object]:
        """Return the parts of this task whose identity matters. A result refers to those, and does not copy them."""
        return ()

    def reduced(self, part: Any) -> Any:
        """Say how to rebuild a part of this task or of its result, as `Pickler.reducer_override` does."""
        return NotImplemented


def pack_task(task: ReachTask[Any]) -> bytes:
    """Return the bytes from which `pickle.loads` makes the same task in a worker."""
    file = io.BytesIO()
    _TaskPickler(file, task).dump(task)
    return file.getvalue()


def pack_result(task: ReachTask[Value], result: TaskResult[Value] | None) -> bytes:
    """Return the bytes in which a worker sends back the result of its copy of a task."""
    file = io.BytesIO()
    _ResultPickler(file, task).dump(result)
    return file.getvalue()


def unpack_result(task: ReachTask[Value], content: bytes) -> TaskResult[Value] | None:
    """Return the result that a worker has sent, as if this very task had been run here."""
    return _ResultUnpickler(io.BytesIO(content), task).load()


class _TaskPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, task: ReachTask[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._task = task

    def reducer_override(self, part: Any) -> Any:
        if type(part) is np.ndarray and not part.flags.forc:
            return _with_strides, (np.ascontiguousarray(part), part.strides)
        return self._task.reduced(part)


class _ResultPickler(_TaskPickler):
    def __init__(self, file: io.BytesIO, task: ReachTask[Any]) -> None:
        super().__init__(file, task)
        self._indices = {id(part): index for index, part in enumerate(task.shared_objects())}

    def persistent_id(self, part: object) -> int | None:
        return self._indices.get(id(part))


class _ResultUnpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, task: ReachTask[Any]) -> None:
        super().__init__(file)
        self._shared = task.shared_objects()

    def persistent_load(self, index: int) -> object:
        return self._shared[index]


def _with_strides(values: Array, strides: tuple[int, ...]) -> Array:
    """Return those values in their original layout, which decides the order of sums, and so their rounding."""
    extents = [(length - 1) * stride for length, stride in zip(values.shape, strides, strict=True)]
    offset = -sum(extent for extent in extents if extent < 0)
    memory = np.empty(sum(map(abs, extents)) + values.itemsize, np.uint8)
    array: Array = np.ndarray(values.shape, values.dtype, memory.data, offset, strides)
    array[...] = values
    return array
