"""The time limit and Ctrl-C hold in every phase. Work that never ends stands for a slow one, so nothing is timed."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import threadpoolctl
from samples import CERTIFICATES

import clrt_cert
from clrt_cert import InputError, NoTubeError, api, certify, make_model
from clrt_cert.cli import main
from clrt_cert.engine import watchdog
from clrt_cert.engine.hybrid import exits, search
from clrt_cert.engine.search import pieces
from clrt_cert.engine.search.approach import Approach
from clrt_cert.engine.stepping import budget, march
from clrt_cert.engine.witnesses.segments import Witnesser
from clrt_checker import verify

BALL = {"dynamics": {"h": "v", "v": "-10"}, "initial": {"h": [1, 1.02], "v": 0}, "horizon": 1.5}
BALL["jumps"] = [{"when": "h <= 0 and v < 0", "reset": {"v": "-0.9*v"}}]
LONG_STAGE = {"dynamics": {"x": "y", "y": "-x"}, "initial": {"x": [1, 1.1], "y": 0}, "horizon": 9}
LONG_STAGE["properties"] = [{"name": "p", "eventually": "x < 0"}]
WIDE = {"dynamics": {"x": "y", "y": "(1 - x^2)*y - x"}, "initial": {"x": [1, 1.6], "y": [2, 2.6]}, "horizon": 2.5}
WIDE |= {"properties": {"p": "y < 2.75"}, "settings": {"degree": 2, "max_pieces": 4}}
WORDS = {"timeout": "the time limit was reached", "interrupt": "the run was interrupted"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=list(WORDS))
def hang(request, monkeypatch):
    """hang(owner, name, n): the n-th call of that function runs out of time, or gets Ctrl-C, and never returns.

    Only the tasks around it lose their patience, so a busy machine abandons no other.
    """
    clock = time.time
    monkeypatch.setattr(watchdog, "POLL", 0.01)

    def stall():
        if request.param == "timeout":
            monkeypatch.setattr(time, "time", lambda: clock() + 1e6)
        else:
            signal.raise_signal(signal.SIGINT)
        watchdog._own.watchdog.tasks[-1].patience = 0
        while True:
            time.sleep(0.01)

    def patch(owner, name, number=1):
        original, calls = getattr(owner, name), []

        def hanging(*arguments, **keys):
            calls.append(name)
            return stall() if len(calls) == number else original(*arguments, **keys)

        monkeypatch.setattr(owner, name, hanging)
        return WORDS[request.param]

    def patient(work, is_overdue, patience):
        return watchdog.abandonable(work, is_overdue, 1000 * patience)

    monkeypatch.setattr(budget, "abandonable", patient)
    return patch


def test_a_step_that_hangs(hang):
    words = hang(march, "advanced", 20)
    tube = certify("brusselator", "c.json")
    assert clrt_cert.load("c.json").summary["segments"] == 19 and words in tube.notes[0] and "resume" in tube.notes[0]


def test_a_first_step_that_hangs_leaves_nothing_to_resume(hang):
    words = hang(march, "advanced")
    with pytest.raises(NoTubeError, match=words) as caught:
        certify("brusselator", "c.json")
    assert "resume" not in str(caught.value) and not os.listdir()


def test_witnesses_that_hang(hang):
    words = hang(Witnesser, "_trees")
    tube = certify("brusselator")
    assert 0 < tube.time[1] < 3 and words in tube.notes[0]


def test_a_search_for_a_counterexample_that_hangs(hang):
    words = hang(pieces, "counterexample")
    tube = certify(make_model({"x": "1"}, {"x": [0, 1]}, 1, properties={"p": "x < 1.5"}))
    assert tube.complete and tube.verdicts == {"p": "unknown"} and words in tube.notes[0]


def test_a_round_of_pieces_that_hangs(hang):
    words = hang(sys.modules["clrt_cert.engine.search.workers"], "build_piece")
    tube = certify(make_model(**WIDE))
    assert words in tube.notes[0] and "without bound" not in tube.notes[0]


def test_exits_that_hang(hang):
    words = hang(exits, "Patch", 12)
    tube = certify(make_model(**LONG_STAGE))
    assert 0 < tube.time[1] < 9 and words in tube.notes[0]


def test_the_proof_of_a_property_that_hangs(hang):
    hang(search, "prove_always")
    tube = certify(make_model(**BALL, properties={"p": "h < 2"}))
    assert tube.complete and tube.verdicts == {"p": "unknown"} and "before that could be settled" in tube.notes[0]


@pytest.mark.parametrize(
    "model", ["brusselator", BALL, LONG_STAGE, WIDE], ids=["plain", "jumps", "one stage", "pieces"]
)
def test_a_check_that_hangs(model, hang):
    words = hang(verify, "validate_certificate")
    tube = certify(make_model(**model) if isinstance(model, dict) else model, "c.json")
    assert not tube.complete and words in tube.notes[0] and "c.unchecked.json" in tube.notes[-1]
    assert clrt_cert.load("c.json").sha256 == tube.sha256 and clrt_cert.load("c.unchecked.json").complete


def test_the_first_check_of_resume_hangs(hang):
    content = CERTIFICATES["brusselator"].read_bytes()
    Path("c.json").write_bytes(content)
    with pytest.raises(NoTubeError, match=f"{hang(api, 'checked')} while the certificate was checked"):
        clrt_cert.resume("c.json", "c.json", horizon=20)
    assert Path("c.json").read_bytes() == content


def test_workers_that_are_told_to_stop_say_why(monkeypatch):
    """The first half that comes back owes more than all the time that is left."""
    monkeypatch.setattr(sys.modules["clrt_cert.engine.search.workers"], "_price", lambda _: 1e9)
    notes = " ".join(certify(make_model(**WIDE | {"horizon": 7}), jobs=2).notes)
    assert WORDS["timeout"] in notes and "interrupted" not in notes and "without bound" not in notes


def test_an_overdue_task_is_abandoned_through_those_within_it(monkeypatch):
    monkeypatch.setattr(watchdog, "POLL", 0.001)

    def busy():
        while True:
            assert watchdog.abandonable(lambda: 1, lambda: False, 0) == 1

    with watchdog.watched():
        for _ in range(50):
            assert isinstance(watchdog.abandonable(busy, lambda: True, 0), watchdog.Abandoned)
        assert watchdog.abandonable(lambda: time.sleep(0.05) or 2, lambda: False, 0) == 2


def test_a_long_periodic_run_is_pointed_to_the_proof_for_all_time(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    model = make_model({"x": "1"}, {"x": 0}, 4000, jumps=[{"when": "x >= 1", "reset": {"x": "0"}}])
    tube = certify(model, timeout=1000, progress=lambda reached, *_: now.__setitem__(0, now[0] + 1000 * (reached > 25)))
    assert "--horizon inf" in tube.notes[0]


@pytest.mark.parametrize(("least", "bound", "helps"), [(0, -0.01, True), (0, -963, False), (0.3, -0.01, False)])
def test_more_room_is_advised_only_where_the_limit_is_touched(least, bound, helps):
    from clrt_cert.advice import with_more_room

    assert any(with_more_room(Approach(least, scale=2), bound).values()) == helps


def test_a_limit_that_is_touched_and_one_that_is_not():
    touched = make_model({"x": "-x"}, {"x": [0, 1]}, 1, properties={"p": "x <= 1"})
    assert "a limit that is not just touched" in certify(touched, max_pieces=1).notes[0]
    loose = make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.9, 1.1], "y": 0}, 2, properties={"p": "y > -1.06"})
    (note,) = certify(loose, max_pieces=1, method="clrt").notes
    assert "no simulated solution comes nearer than" in note and "touched" not in note


def nested(levels):
    return "x > 5" if not levels else f"x > {levels} {'and' if levels % 2 else 'or'} ({nested(levels - 1)})"


@pytest.mark.parametrize(
    ("jumps", "words"),
    [
        ([{"when": f"x >= {1 + k}", "optional": True} for k in range(2001)], "over 2000 inequalities"),
        ([{"when": nested(52)}], "nested too deeply"),
        ([{"at": 0.5, "reset": {"x": f"x + {k}"}} for k in range(102)], "due at one time"),
        ([{"every": 1e-4, "reset": {"x": f"x + {k}"}} for k in range(101)], "due over 1,000,000 times"),
    ],
    ids=["rows", "levels", "at once", "in all"],
)
def test_a_model_beyond_the_checker_is_refused_before_the_search(jumps, words):
    with pytest.raises(InputError, match=words):
        certify(make_model({"x": "1"}, {"x": 0}, 1, jumps=jumps), progress=lambda *_: pytest.fail("a step was taken"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("command", [["clrt_checker"], ["clrt_cert", "hull"]])
def test_a_full_standard_output_is_no_rejection(command, flags):
    with open("/dev/full", "w") as full:
        arguments = [sys.executable, "-m", *command, str(CERTIFICATES["dubins_eigen"]), *flags]
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 5 and "No space left" in done.stderr and "Traceback" not in done.stderr


def test_threads_as_an_executor_give_the_same_bytes():
    alone = certify(model := make_model(**WIDE))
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


def test_notes_on_an_imported_file_stand_beside_the_verdict(capsys):
    param = '<param name="x" type="real" dynamics="any"/>'
    location = '<location id="1" name="a"><invariant>x &lt;= 1</invariant><flow>x\' == 1</flow></location>'
    jump = '<transition source="1" target="1"><guard>x &gt;= 1</guard><assignment>x := 0</assignment></transition>'
    Path("m.xml").write_text(f'<sspaceex><component id="sys">{param}{location}{jump}</component></sspaceex>')
    Path("m.cfg").write_text('initially = "x == 0"\nforbidden = "x >= 2"\ntime-horizon = 1.5\n')
    assert main(["certify", "m.xml", "--json"]) == 0
    assert all("each stay in a location" in text for text in capsys.readouterr())
    Path("m.cfg").write_text('initially = "x == 0"\nforbidden = "x >= 2"\n')
    assert [main(["certify", "m.xml", *more]) for more in ([], ["--horizon", "2.5"])] == [2, 0]


@pytest.mark.parametrize("hang", ["timeout"], indirect=True)
def test_the_reading_of_a_model_hangs(hang, capsys):
    words = hang(sys.modules["clrt_cert.formats"], "read_toml")
    assert main(["certify", "brusselator"]) == 3 and f"{words} while the model was read" in capsys.readouterr().err


def test_a_degree_beyond_the_checker_is_refused_before_the_search():
    names = [f"x{k}" for k in range(8)]
    model = make_model({x: f"-{x}^2" for x in names}, dict.fromkeys(names, [0, 1]), 1, jumps=[{"at": 0.5}])
    with pytest.raises(InputError, match="degree 9 needs 24310 terms"):
        certify(model, degree=9, progress=lambda *_: pytest.fail("a step was taken"))
