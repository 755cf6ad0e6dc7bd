import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import assert_claims_hold
from samples import some_slow

import clrt_cert
from benchmarks.hulls import worst_ratio
from clrt_cert import certify, make_model
from clrt_cert.certificate import encoding
from clrt_cert.results.views.scene import Scene
from clrt_checker.format import files

SAFETY = [name for name in clrt_cert.bundled_models() if name.startswith("safety/")]
SLOW = ["safety/epidemic", "safety/coupled_vdp_uncertain", "safety/robertson"]
METHODS = pytest.mark.parametrize("method", ["clrt", "polynomial"])
NEEDS_PIECES = make_model(
    {"x": "y", "y": "-sin(x)"},
    {"x": [0.5, 1.5], "y": [-0.1, 0.1]},
    3,
    properties={"p": "y > -1.4"},
    settings={"method": "clrt"},
)


@pytest.mark.parametrize("name", some_slow(SAFETY, SLOW))
def test_safety_problems(name):
    tube = certify(name, jobs=2)
    assert set(tube.verdicts.values()) == {"violated" if "violated" in name else "proved"}
    assert tube.complete and all(margin > 0 for margin in tube.margins.values())
    assert_claims_hold(tube.data, starts=1)
    if name == "safety/epidemic":  # it is slow to certify, so its hull and its picture are tested here
        region = np.concatenate(Scene(tube).outlines(0, 1))
        assert 1 <= worst_ratio(tube) <= 1.05 and region.min() > -3000 and 324_000 < region[:, 1].max() < 330_000


@METHODS
@pytest.mark.parametrize(
    ("always", "during", "verdict"),
    [
        ("x^2 + y^2 < 1.3", None, "proved"),
        ("x > 0.6 or x < -0.6 or y > 0.6 or y < -0.6", None, "proved"),
        ("x > 0.7 or x < -0.7 or y > 0.7 or y < -0.7", None, "violated"),
        ("x - cos(t) <= 0.2 and x - cos(t) >= -0.2", None, "proved"),
        ("y < -0.5", [1, 2], "proved"),
        ("y < -0.5", [0.5, 2], "violated"),
        ("x < 0.6", [1, 1], "proved"),
        ("x < 0.59", [1, 1], "violated"),
        ("x > 0.95", [0, 0], "violated"),
        ("(t - 1.234)^2 + x^2 > 0.0882", [1.233, 1.235], "violated"),
        ("y > -1.0999", None, "violated"),
        ("sin(40*t)*x < 1.2", None, "proved"),
        ("sin(70*t)*x < 1.2", None, "proved"),
    ],
)
def test_verdicts(always, during, verdict, method):
    claim = {"name": "p", "always": always} | ({"during": during} if during else {})
    tube = certify(make_model({"x": "y", "y": "-x"}, {"x": [0.9, 1.1], "y": 0}, 2, properties=[claim]), method=method)
    assert tube.verdicts == {"p": verdict}
    assert_claims_hold(tube.data, starts=2)


@METHODS
def test_a_counterexample_on_the_edge_of_a_ball(method):
    ball = {"center": {"x": 1, "y": 0}, "radius": 0.1, "metric": [[2, 1], [1, 1]]}
    model = make_model({"x": "y", "y": "-x"}, horizon=2, initial_ball=ball, properties={"p": "x^2 + y^2 < 1.2"})
    tube = certify(model, method=method)
    assert tube.verdicts == {"p": "violated"} and set(tube.counterexamples["p"]["start"]) == {"x", "y"}
    assert_claims_hold(tube.data, starts=1)


def test_a_violation_before_an_escape():
    tube = certify(make_model({"x": "x^2"}, {"x": [0.9, 1]}, 2, properties={"p": "x < 5", "q": "x > 0"}))
    assert tube.verdicts == {"p": "violated", "q": "unknown"} and "before its window" in tube.notes[-1]


def test_unknown_says_where_and_what_to_try():
    tube = certify(make_model({"x": "-x"}, {"x": [0.9, 1]}, 1, properties={"p": "x <= 1"}), max_pieces=3)
    assert tube.exit_status == 3 and "undecided near t =" in tube.notes[0] and "--max-pieces" in tube.notes[0]


def test_splitting_follows_the_direction_that_matters():
    dynamics, box = {"x": "-x", "y": "y - y^3"}, {"x": [-5, 5], "y": [-0.1, 0.1]}
    tube = certify(make_model(dynamics, box, 3))
    assert tube.complete and {axis for piece in tube.summary["pieces"] for axis, _ in piece["cell"]} == {1}
    assert_claims_hold(tube.data)


def test_the_certificate_does_not_depend_on_the_workers():
    alone = certify(NEEDS_PIECES)
    assert alone.verdicts == {"p": "proved"} and len(alone.summary["pieces"]) > 3
    with ThreadPoolExecutor(3) as threads:
        assert certify(NEEDS_PIECES, jobs=2).content == certify(NEEDS_PIECES, executor=threads).content == alone.content


def test_dask_with_the_loss_of_a_worker():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(6000):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.01)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        tube = certify(NEEDS_PIECES, scheduler=cluster.scheduler_address)
        killer.join()
        assert killed and any(
            count for count in client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )
    assert tube.content == certify(NEEDS_PIECES).content


def interrupt_when(condition):
    """A progress callback that presses Ctrl-C once."""
    pressed = []

    def progress(reached, *_):
        if not pressed and condition(reached):
            pressed.append(signal.raise_signal(signal.SIGINT))

    return progress


@METHODS
def test_ctrl_c_keeps_what_is_certified(method, tmp_path):
    tube = certify("box/brusselator", tmp_path / "c.json", method=method, progress=interrupt_when(lambda t: t > 4))
    assert 4 < clrt_cert.load(tmp_path / "c.json").time[1] < 5 and "interrupted" in tube.notes[0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_while_splitting_keeps_the_cover():
    class Interrupting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted == 3:
                signal.raise_signal(signal.SIGINT)
            return super().submit(*arguments)

    with Interrupting(1) as executor:
        tube = certify(NEEDS_PIECES, executor=executor)
    assert tube.verdicts == {"p": "unknown"} and 2 <= len(tube.summary["pieces"]) <= 4


def test_a_timeout_keeps_what_is_certified(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    tube = certify("brusselator", timeout=30, progress=lambda *_: now.__setitem__(0, now[0] + 1))
    assert tube.summary["segments"] == 31 and "--timeout" in tube.notes[0]


@pytest.fixture(params=[("MAX_BYTES", 150_000), ("MAX_BRACKETS", 4_000)], ids=str)
def small_limit(request, monkeypatch):
    name, limit = request.param
    assert getattr(encoding, name) == getattr(files, name)
    for module in (encoding, files):
        monkeypatch.setattr(module, name, limit)


@METHODS
@pytest.mark.parametrize("held", [1, 10**7])
def test_a_tube_stops_where_the_checker_would_stop_reading(method, held, small_limit, monkeypatch, tmp_path):
    monkeypatch.setattr("clrt_cert.certificate.flowpipe.HELD_NUMBERS", held)
    tube = certify("brusselator", tmp_path / "c.json", method=method, step=0.01)
    assert 0.5 < tube.time[1] < 10 and "size limit. Try a larger --step" in tube.notes[0]
    assert_claims_hold(tube.data, starts=1)


def test_splitting_stops_where_the_checker_would_stop_reading(small_limit, tmp_path):
    tube = certify(NEEDS_PIECES, tmp_path / "c.json")
    assert tube.verdicts == {"p": "unknown"} and len(tube.summary["pieces"]) > 1
    assert "size limit" in " ".join(tube.notes) and "--max-pieces" not in " ".join(tube.notes)
