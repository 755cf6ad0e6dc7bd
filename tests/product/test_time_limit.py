"""The time limit and Ctrl-C hold in every phase. Work that never ends stands for a slow one, so nothing is timed."""

import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from samples import CERTIFICATES

import clrt_cert
from clrt_cert import NoTubeError, api, certify, make_model
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.cli.arguments import main
from clrt_cert.flow import march
from clrt_cert.reach import counterexamples, pieces
from clrt_cert.reach.transitions import exits, explorer, search
from clrt_cert.runtime import budget, watchdog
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
        watchdog._per_thread.watchdog.tasks[-1].patience = 0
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
    words = hang(WitnessBuilder, "_trees")
    tube = certify("brusselator")
    assert 0 < tube.time[1] < 3 and words in tube.notes[0]


def test_a_search_for_a_counterexample_that_hangs(hang):
    words = hang(counterexamples, "counterexample")
    tube = certify(make_model({"x": "1"}, {"x": [0, 1]}, 1, properties={"p": "x < 1.5"}))
    assert tube.complete and tube.verdicts == {"p": "unknown"} and words in tube.notes[0]


def test_a_round_of_pieces_that_hangs(hang):
    words = hang(pieces, "build_piece", 2)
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


VAN_DER_POL = {key: WIDE[key] for key in ("dynamics", "initial", "horizon")}
SPLIT_BEFORE_A_GUARD = VAN_DER_POL | {"jumps": [{"when": "y <= -0.7", "reset": {"y": "0"}}], "settings": {"degree": 2}}
TWO_GUARDS = {"dynamics": {"x": "1 + 0.1*sin(y)", "y": "1"}, "initial": {"x": [0, 0.4], "y": [0, 0.4]}, "horizon": 2}
TWO_GUARDS["jumps"] = [{"when": f"{name} >= 1.2", "reset": {"x": "0", "y": "0"}} for name in "xy"]
TWO_GUARDS["settings"] = {"step": 0.1, "max_pieces": 1}
BRANCHES_AT_ONCE = {key: LONG_STAGE[key] for key in ("dynamics", "initial", "horizon")}
BRANCHES_AT_ONCE["jumps"] = [{"at": 0, "optional": True, "reset": {"y": "1"}}]
STOPPED = {
    "a stage that is split": (SPLIT_BEFORE_A_GUARD, [2, 10, 14, 18, 22]),
    "a family of stages": (TWO_GUARDS, [3, 8, 14, 20]),
    "a branch that has not begun": (BRANCHES_AT_ONCE, [6, 12]),
    "a set that is split": (WIDE, [2, 16, 24]),
    "all time": (VAN_DER_POL | {"horizon": "inf"}, [3, 14]),
}


@pytest.mark.parametrize("name", STOPPED)
def test_a_stop_after_any_step_keeps_a_certificate(name, monkeypatch):
    """Ctrl-C comes after so many steps. A busy machine gets more time for the runs that have yet to begin."""
    monkeypatch.setattr(explorer, "TRANSITIONS", replace(explorer.TRANSITIONS, seconds_to_start=10))
    parts, counts = STOPPED[name]
    for count in counts:
        steps = iter(range(1, 10**6))
        tube = certify(
            make_model(**parts),
            progress=lambda *_, steps=steps, count=count: next(steps) == count and signal.raise_signal(signal.SIGINT),
        )
        assert tube.time[1] > 0 and "interrupted" in tube.notes[0]


def test_workers_that_are_told_to_stop_say_why(monkeypatch):
    """The first half that comes back owes more than all the time that is left."""
    monkeypatch.setattr(pieces, "_price_of", lambda _: 1e9)
    monkeypatch.setattr("clrt_cert.reach.workers.POLL_SECONDS", 0.001)  # or the other half may end by itself first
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


@pytest.mark.parametrize("hang", ["timeout"], indirect=True)
def test_the_reading_of_a_model_hangs(hang, capsys):
    words = hang(sys.modules["clrt_cert.formats.files"], "read_toml")
    assert main(["certify", "brusselator"]) == 3 and f"{words} while the model was read" in capsys.readouterr().err
