"""Nothing is lost: not a finished search, an earlier proof, a model or a file's mode."""

import json
import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest
from samples import CERTIFICATES

import clrt_cert
from clrt_cert.cli.arguments import main
from clrt_cert.driver import certification, inspection
from clrt_cert.driver.heuristics import DriverHeuristics
from clrt_cert.files import packed
from clrt_checker import verify
from clrt_checker.api import read_bytes

VERDICTS = str(CERTIFICATES["vanderpol_verdicts"])
MODEL = 'horizon = 1\n[dynamics]\nx = "-x"\n[initial]\nx = [1, 2]\n'


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def before(monkeypatch, module, name, action):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: (action(), original(*arguments))[1])


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def ctrl_c_at(time):
    pressed = []
    return lambda reached, *_: pressed or reached < time or pressed.append(ctrl_c())


def test_one_ctrl_c_during_the_check_keeps_the_search(monkeypatch):
    before(monkeypatch, verify, "check_legs", ctrl_c)
    assert main(["certify", "brusselator", "-o", "c.json"]) == 0 and Path("c.json").exists()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_spares_the_checker_s_workers():
    """A terminal sends it to every process of the group."""
    script = """if True:
        import os, signal, sys
        from clrt_cert.cli import arguments
        from clrt_cert.driver import heuristics, inspection
        from clrt_checker import verify
        inspection.DRIVER = heuristics.DriverHeuristics(bytes_worth_processes=0)
        first = verify.combined
        def pressed(*parts):
            os.killpg(0, signal.SIGINT)
            return first(*parts)
        verify.combined = pressed
        sys.exit(arguments.main(["certify", "brusselator", "--jobs", "2", "-o", "c.json"]))
    """
    done = subprocess.run([sys.executable, "-c", script], start_new_session=True, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and clrt_cert.load("c.json").complete


def test_a_second_ctrl_c_writes_nothing(monkeypatch):
    before(monkeypatch, verify, "check_legs", lambda: (ctrl_c(), ctrl_c()))
    assert main(["certify", "brusselator"]) == 130 and not os.listdir()


@pytest.mark.parametrize("earlier", ["brusselator", "dubins"])
def test_an_interrupted_rerun_goes_beside_the_proof(earlier):
    proof = clrt_cert.certify(earlier, "c.cert.json.gz").content
    for name in ("c.partial.cert.json.gz", "c.partial-2.cert.json.gz"):
        stub = clrt_cert.certify("brusselator", "c.cert.json.gz", progress=ctrl_c_at(2))
        assert stub.path == Path(name) and name in stub.notes[-1] and not clrt_cert.load(name).complete
    assert clrt_cert.load("c.cert.json.gz").content == proof


def test_an_interrupted_rerun_that_gets_further_replaces_a_stub():
    for reached in (2, 4):
        clrt_cert.certify("brusselator", "c.json", progress=ctrl_c_at(reached))
    assert os.listdir() == ["c.json"] and clrt_cert.load("c.json").time[1] >= 4


@pytest.mark.parametrize(("earlier", "stays"), [("brusselator", True), ("dubins", False)])
def test_a_rerun_that_runs_out_of_time_spares_a_proof_of_the_same_model(earlier, stays, monkeypatch):
    proof, now = clrt_cert.certify(earlier, "c.json").content, [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    clrt_cert.certify("brusselator", "c.json", timeout=5, progress=lambda *_: now.__setitem__(0, now[0] + 1))
    assert (Path("c.json").read_bytes() == proof) == stays == Path("c.partial.json").exists()


@pytest.mark.parametrize(
    ("name", "content"),
    [("other.toml", MODEL.encode()), ("draft.toml", b"horizon ="), ("notes.txt", MODEL.encode("utf-16"))]
    + [("a.model", b"continuous reachability {"), ("a.cfg", b"system = a"), ("a", b"<?xml ?>\n<sspaceex>")],
)
@pytest.mark.parametrize("command", [["certify", "brusselator"], ["report", VERDICTS], ["convert", "brusselator"]])
def test_no_output_replaces_a_model(command, name, content, capsys):
    Path(name).write_bytes(content)
    assert main([*command, "-o", name]) == 2 and "would overwrite this model" in capsys.readouterr().err
    assert os.listdir() == [name] and Path(name).read_bytes() == content


def test_convert_replaces_a_model_if_it_is_the_same_or_is_told_to():
    assert [main(["convert", name, "-o", "m.toml"]) for name in ("dubins", "dubins", "biology")] == [0, 0, 2]
    assert main(["convert", "biology", "-o", "m.toml", "--force"]) == 0
    assert clrt_cert.load_model("m.toml") == clrt_cert.load_model("biology")


@pytest.mark.parametrize("name", ["c.json", "c.json.gz"])
def test_no_report_replaces_a_certificate(name, capsys):
    clrt_cert.load(VERDICTS).save(name)
    assert main(["report", VERDICTS, "-o", name]) == 2 and "this certificate" in capsys.readouterr().err


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_its_link(mode):
    Path("c.json").write_text("old")
    Path("c.json").chmod(mode)
    Path("link.json").symlink_to("c.json")
    assert main(["certify", "brusselator", "-o", "link.json"]) == 0 and Path("link.json").is_symlink()
    assert stat.S_IMODE(Path("c.json").stat().st_mode) == mode and clrt_cert.load("c.json").complete


@pytest.mark.parametrize("name", ["newdir/", "newdir/.", "new.png/"])
@pytest.mark.parametrize("command", [["certify", "brusselator"], ["report", VERDICTS], ["convert", "brusselator"]])
def test_a_folder_s_name_is_no_file_s(command, name, capsys):
    assert main([*command, "-o", name]) == 2 and "names a folder" in capsys.readouterr().err and not os.listdir()


def test_a_check_that_cannot_run_keeps_the_search(monkeypatch, capsys):
    Path("c.json").write_text("precious")
    with monkeypatch.context() as patch:
        patch.delattr(verify, "flow_of")
        assert main(["certify", "brusselator", "-o", "c.json", "--json"]) == 5
    printed = capsys.readouterr()
    assert json.loads(printed.out)["valid"] is None and "c.unchecked.json" in printed.err
    assert Path("c.json").read_text() == "precious" and clrt_cert.load("c.unchecked.json").complete


def test_a_lost_worker_of_the_check_costs_only_time(monkeypatch):
    monkeypatch.setattr(inspection, "DRIVER", DriverHeuristics(bytes_worth_processes=0))
    monkeypatch.setattr(verify, "start_worker", die)
    assert clrt_cert.certify("brusselator", jobs=2).complete


def die():
    os._exit(1)


def test_a_heavy_certificate_of_our_own_says_how_to_check_it(monkeypatch):
    monkeypatch.setattr(certification, "MAX_WORK", 0.001)
    assert "check it with --max-work 1." in clrt_cert.certify("brusselator", "c.json").notes[0]
    assert [main(["export", "c.json", "--max-work", limit]) for limit in ("0.001", "1")] == [2, 0]


def test_termination_leaves_no_draft_behind(monkeypatch):
    handler = signal.getsignal(signal.SIGTERM)
    before(monkeypatch, os, "fsync", lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        main(["certify", "brusselator"])
    assert not os.listdir() and signal.getsignal(signal.SIGTERM) == handler


def test_a_repetitive_certificate_is_not_packed_into_a_bomb():
    Path("c.json.gz").write_bytes(packed(content := b"[0]," * 1_000_000, "c.json.gz"))
    assert read_bytes("c.json.gz") == content
