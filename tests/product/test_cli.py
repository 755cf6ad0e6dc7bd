import csv
import hashlib
import io
import json
import os
import pty
import subprocess
import sys
import termios
from html.parser import HTMLParser
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from samples import CERTIFICATES, segments, stored

import clrt_cert
from clrt_cert.cli import main
from clrt_cert.cli.progress import described
from clrt_cert.expressions.parser import parse_scalar
from clrt_cert.results.views.mathml import typeset
from clrt_checker.cli import main as check

VERDICTS = str(CERTIFICATES["vanderpol_verdicts"])
COMMAND = [sys.executable, "-m", "clrt_cert"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_certify_prints_what_the_checker_prints(capsys):
    assert main(["certify", "box/brusselator", "-o", "b.json.gz", "--json"]) == 0
    output = capsys.readouterr()
    assert check(["b.json.gz", "--json"]) == 0 and output.err == ""
    mine, theirs = json.loads(output.out), json.loads(capsys.readouterr().out)
    assert set(mine.pop("seconds")) == {"generate", "check"} and mine == theirs | {"notes": []}


def test_the_starter_model_and_its_settings(capsys):
    assert main(["new", "m.toml"]) == 0 and main(["certify", "m.toml"]) == 0
    assert "proved, with margin" in capsys.readouterr().out
    Path("m.toml").write_text(text := Path("m.toml").read_text() + '[settings]\nstep = 0.05\nmethod = "clrt"\n')
    assert main(["new", "m.toml"]) == main(["certify", "m.toml", "-o", "m.toml"]) == 2
    assert Path("m.toml").read_text() == text
    assert main(["certify", "m.toml", "--method", "polynomial"]) == 0
    assert (tube := clrt_cert.load("m.cert.json")).summary["segments"] == 100 and tube.data["method"] == "polynomial"


def test_a_stopped_tube_is_kept(capsys):
    Path("tank.toml").write_text('horizon = 3\n[dynamics]\nh = "-sqrt(h)"\n[initial]\nh = [1, 1.01]')
    assert main(["certify", "tank.toml"]) == check(["tank.cert.json"]) == 3
    assert "The tube up to there is certified in tank.cert.json." in capsys.readouterr().err
    Path("tank.toml").write_text('horizon = 3\n[dynamics]\nh = "-sqrt(h)"\n[initial]\nh = 0')
    assert main(["certify", "tank.toml", "--json"]) == 3 and clrt_cert.load("tank.cert.json").time[1] > 1.9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["certify", "bruselator"], "did you mean 'brusselator'"),
        (["certify", "brusselator", "--step", "0,1"], "decimal comma"),
        (["certify", "brusselator", "--degree", "3"], "'polynomial' only"),
        (["certify", "brusselator", "--jobs", "0"], "from 1 to"),
        (["certify", "box/polynomial12", "--degree", "20"], "too many"),
        (["certify", "brusselator", "-o", "no/such/folder.json"], "cannot write"),
        (["certify", "brusselator", "-o", "."], "folder"),
        (["plot", VERDICTS, "--phase", "x", "z"], "unknown name 'z'"),
        (["plot", VERDICTS, "-o", "a.bmp"], ".png, .svg or .pdf"),
        (["export", VERDICTS, "--segment", "9"], "from 0 to 3"),
        (["validate", "absent.json"], "cannot read"),
    ],
)
def test_bad_input(arguments, words, capsys):
    assert main(arguments) == 2
    assert words in capsys.readouterr().err and not os.listdir()


@pytest.mark.parametrize("command", ["report", "plot", "export", "validate", "hull"])
def test_no_command_presents_a_rejected_certificate(command, capsys):
    data = stored("vanderpol_verdicts")
    segments(data)[1]["Delta"] *= 0.5
    Path("c.json").write_text(json.dumps(data))
    assert main([command, "c.json"]) == 1
    assert capsys.readouterr().out == "" and os.listdir() == ["c.json"]


def test_progress_shows_on_a_terminal_only():
    master, slave = pty.openpty()
    termios.tcsetwinsize(slave, (24, 120))
    arguments = [*COMMAND, "certify", "brusselator", "--step", "0.01"]
    subprocess.run(arguments, stdout=slave, stderr=slave, check=True)
    shown = os.read(master, 1 << 16).decode(errors="replace")
    assert "t = " in shown and "step 0.01" in shown and "radius" in shown
    os.close(master), os.close(slave)
    piped = subprocess.run(arguments, capture_output=True, check=True)
    assert piped.stderr == b"" and b"\r" not in piped.stdout


def test_progress_names_each_task_and_never_falls_back_within_one():
    seen, claims = [], {"true": "y > -1.4", "false": "x > 0"}
    model = clrt_cert.make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.5, 1.5], "y": [-0.1, 0.1]}, 3, properties=claims)
    clrt_cert.certify(model, method="clrt", watcher=seen.append)
    labels = [described(activity).split(", t = ")[0] for activity in seen]
    assert {"tube (point centre)", "looking for a violation of 'false'", "checking the certificate"} <= set(labels)
    assert any(label.startswith("split 2, piece 1 of") and label.endswith("writing the proof") for label in labels)
    for _, run in groupby(zip(labels, seen, strict=True), lambda pair: pair[0]):
        done = [activity.done for _, activity in run]
        assert done == sorted(done) and done[0] >= 0 and done[-1] <= 1
    assert labels.count("checking the certificate") > 2 and seen[-1].done == 1


def test_export_to_a_file(capsys):
    assert main(["export", VERDICTS, "--format", "csv"]) == 0
    printed = capsys.readouterr().out
    assert main(["export", VERDICTS, "--format", "csv", "-o", "tube.csv"]) == 0
    assert Path("tube.csv").read_text() == printed and capsys.readouterr().out == "Wrote tube.csv.\n"


def test_heavy_libraries_load_only_when_needed():
    script = "import sys, atexit, clrt_cert.cli as c; atexit.register(lambda: print(*sys.modules)); c.main({})"
    for arguments, absent in (
        (["--help"], {"numpy", "flint"}),
        (["certify", "brusselator"], {"scipy", "sympy", "matplotlib"}),
    ):
        loaded = subprocess.run(
            [sys.executable, "-c", script.format(arguments)], capture_output=True, text=True, check=True
        )
        assert "clrt_cert.cli" in loaded.stdout.split() and not absent & set(loaded.stdout.split("\n")[-2].split())


def test_versions_agree(capsys):
    for program in (main, check):
        with pytest.raises(SystemExit):
            program(["--version"])
        assert capsys.readouterr().out.split()[1] == clrt_cert.__version__


def test_export(capsys):
    assert main(["export", str(CERTIFICATES["disc_pieces"]), "--format", "json"]) == 0
    rows, known = (
        json.loads(capsys.readouterr().out),
        [s for p in stored("disc_pieces")["pieces"] for s in p["segments"]],
    )
    assert rows == [{"t0": float(s["t0"]), "t1": float(s["t1"]), **s["tube"], "radius": s["Delta"]} for s in known]
    assert main(["export", str(CERTIFICATES["disc_pieces"]), "--format", "csv"]) == 0
    table = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(float(r["A_y_x"]), float(r["high_x"])) for r in table] == [
        (s["tube"]["A"][1][0], s["bounds"][0][1]) for s in known
    ]


def test_validate_notices_an_escape(capsys):
    assert main(["validate", VERDICTS, "--json"]) == 0
    assert 0.5 < json.loads(capsys.readouterr().out)["closest"] <= 1
    tube = clrt_cert.load(VERDICTS)
    tube.state_segments.radius[2] *= 0.5
    found = clrt_cert.validate(tube)
    assert not found.inside and found.segment == 2


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plot_files(kind, start):
    assert main(["plot", VERDICTS, "--phase", "x", "y", "-o", f"p.{kind}"]) == 0
    assert Path(f"p.{kind}").read_bytes().startswith(start)


def test_plot_shows_tube_limit_and_counterexample():
    from matplotlib.path import Path as Outline

    ax = clrt_cert.load(VERDICTS).plot("x", "y")
    assert {"certified tube", "simulations", "counterexample", "slow: violated"} <= set(
        ax.get_legend_handles_labels()[1]
    )
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert np.any([Outline(p.vertices).contains_points(points) for p in ax.collections[0].get_paths()], 0).all()


def test_report_is_self_contained_and_text_stays_text():
    class Tags(HTMLParser):
        seen, links = set(), []

        def handle_starttag(self, tag, attributes):
            self.seen.add(tag)
            self.links += [value for key, value in attributes if key in ("src", "href")]

    nasty = "<script>alert(1)</script> $\\bad{$ $name"
    model = clrt_cert.make_model({"x": "-x"}, {"x": [1, 2]}, 1, name=nasty, properties={nasty: "x < 2.1"})
    tube = clrt_cert.certify(model, "my file.json")
    assert main(["report", "my file.json"]) == 0
    (tags := Tags()).feed((page := Path("my file.html").read_text()) + tube._repr_html_())
    assert "script" not in tags.seen and {"math", "img"} <= tags.seen and all(x.startswith("data:") for x in tags.links)
    for words in (
        hashlib.sha256(Path("my file.json").read_bytes()).hexdigest(),
        "clrt-check &#x27;my file.json",
        "margin at least 0.0",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("text", "brackets"),
    [("x - (x - x)", 1), ("x - x - x", 0), ("(-x)^2", 1), ("-x^2", 0), ("-(x + x)*x", 1), ("(x/x)^x", 1)],
)
def test_typesetting_keeps_the_meaning(text, brackets):
    assert typeset(parse_scalar(text, {"x"}, "")).count("<mo>(</mo>") == brackets


def test_tube_queries():
    tube = clrt_cert.check(
        stored("vanderpol_verdicts"), model=CERTIFICATES["vanderpol_verdicts"].with_name("vanderpol_verdicts.toml")
    )
    assert tube.bounds(0.4).tolist() == list(tube.summary["final_bounds"].values())
    assert tube.contains(0, {"x": 1.25, "y": 2.4}) and not tube.contains(0.35, [1.25, 2.4])
    for call in (lambda: tube.bounds(0.5), lambda: tube.contains(-1, [0, 0]), lambda: tube.contains(0, [1])):
        with pytest.raises(clrt_cert.InputError):
            call()
    with pytest.raises(clrt_cert.Rejected, match="differ"):
        clrt_cert.check(tube, model="brusselator")
    tube.save("copy.json.gz")
    assert clrt_cert.load("copy.json.gz").content == tube.content


def test_no_command_shows_the_help(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([])
    assert "examples:" in (shown := capsys.readouterr().err) and "bloating" not in shown


def test_a_certificate_in_place_of_a_model(capsys):
    assert main(["certify", str(CERTIFICATES["disc_pieces"])]) == 2 and "not a model" in capsys.readouterr().err
