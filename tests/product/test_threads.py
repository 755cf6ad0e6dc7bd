"""Threads, as an executor and as callers."""

import gc
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import threadpoolctl

from clrt_cert import certify, make_model, resume
from clrt_cert.reach import workers
from clrt_cert.reach.heuristics import REACH
from clrt_cert.reach.transitions.stage_tasks import StageTask

BOUNCE = {"when": "h <= 0 and v < 0", "reset": {"v": "-0.8*v"}}
KICKS = {"at": [0.2, 0.7], "optional": True, "reset": {"v": "max(v + 1, -5)"}}
BRANCHING = make_model(
    {"h": "v", "v": "-9.81"}, {"h": [1, 1.05], "v": 0}, 1.6, jumps=[BOUNCE, KICKS], properties={"p": "abs(v) < 9"}
)


def test_threads_as_an_executor_give_the_same_bytes():
    parts = {"x": "y", "y": "(1 - x^2)*y - x"}, {"x": [1, 1.6], "y": [2, 2.6]}, 2.5
    model = make_model(*parts, properties={"p": "y < 2.75"}, settings={"degree": 2, "max_pieces": 4})
    alone = certify(model)
    assert len(alone.summary["pieces"]) > 1
    for _ in range(2):
        with ThreadPoolExecutor(4) as executor:
            assert certify(model, executor=executor).sha256 == alone.sha256


@pytest.fixture
def built_elsewhere(monkeypatch):
    """It lists the stages that came back from a worker. Our own pool starts at once."""
    tasks, unpack = [], workers.unpack_result

    def noting(task, content):
        result = unpack(task, content)
        tasks.extend([task] if isinstance(task, StageTask) and result else [])
        return result

    monkeypatch.setattr(workers, "unpack_result", noting)
    monkeypatch.setattr(workers, "REACH", replace(REACH, seconds_before_working_ahead=0, seconds_worth_sending=0))
    return tasks


def test_stages_are_built_on_workers_with_the_same_bytes(built_elsewhere):
    alone = certify(BRANCHING)
    assert not built_elsewhere
    assert certify(BRANCHING, jobs=2).content == alone.content
    assert len(built_elsewhere) > alone.summary["stages"] / 3
    with ThreadPoolExecutor(3) as executor:
        assert certify(BRANCHING, executor=executor).content == alone.content


def test_stored_stages_go_on_on_workers(built_elsewhere):
    short = certify(BRANCHING)
    assert resume(short, horizon=2, jobs=2).content == resume(short, horizon=2).content and built_elsewhere


def test_a_stage_whose_worker_fails_is_built_here():
    class Failing(ThreadPoolExecutor):
        def submit(self, *_):
            return super().submit(lambda: 1 / 0)

    with Failing(1) as executor:
        assert certify(BRANCHING, executor=executor).content == certify(BRANCHING).content


def test_calls_that_overlap_restore_the_process(monkeypatch):
    """The first to begin is the first to end."""
    import scipy.linalg  # noqa: F401 - its library counts too

    def state():
        counts = [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
        return gc.get_threshold(), os.environ.get("OPENBLAS_NUM_THREADS"), counts

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    begun, second_begun, ended = (threading.Event() for _ in range(3))
    model = make_model({"x": "-x"}, {"x": [1, 2]}, 1)
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        before = state()
        first = executor.submit(certify, model, progress=lambda *_: begun.set() or second_begun.wait())
        begun.wait()
        second = executor.submit(certify, model, progress=lambda *_: second_begun.set() or ended.wait())
        first.add_done_callback(lambda _: ended.set())
        assert first.result().sha256 == second.result().sha256 and state() == before
