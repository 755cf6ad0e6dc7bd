"""Threads, as an executor and as callers."""

import gc
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import threadpoolctl

from clrt_cert import certify, make_model


def test_threads_as_an_executor_give_the_same_bytes():
    parts = {"x": "y", "y": "(1 - x^2)*y - x"}, {"x": [1, 1.6], "y": [2, 2.6]}, 2.5
    model = make_model(*parts, properties={"p": "y < 2.75"}, settings={"degree": 2, "max_pieces": 4})
    alone = certify(model)
    assert len(alone.summary["pieces"]) > 1
    for _ in range(2):
        with ThreadPoolExecutor(4) as executor:
            assert certify(model, executor=executor).sha256 == alone.sha256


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
