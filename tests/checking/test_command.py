import json
import shutil
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
from samples import CERTIFICATES, ROOT, segments, stored

from clrt_checker.cli import main
from clrt_checker.verify import verify

VERDICTS, MODEL = str(CERTIFICATES["vanderpol_verdicts"]), (ROOT / "certs/vanderpol_verdicts.toml").read_text()


def test_the_theorem_in_words(capsys):
    assert main([VERDICTS]) == 4
    text = capsys.readouterr().out
    for words in (
        "y' = mu*(1 - x^2)*y - x",
        "mu in [0.95, 1.05]",
        "up to t = 0.4",
        "proved, with margin",
        "violated at t =",
    ):
        assert words in text


def test_json(capsys):
    assert main([str(CERTIFICATES["dubins_eigen"]), "--json"]) == 0
    facts, data = json.loads(capsys.readouterr().out), stored("dubins_eigen")
    assert (facts["valid"], facts["complete"], facts["time"], facts["segments"]) == (True, True, [1, 1.2], 4)
    assert list(facts["final_bounds"].values()) == data["pieces"][0]["end"]["bounds"]
    volumes = [4 / 3 * np.pi * s["Delta"] ** 3 / abs(np.linalg.det(s["tube"]["A"])) for s in segments(data)]
    assert facts["mean_volume"] == pytest.approx(np.mean(volumes))


def test_a_rejection_names_segment_and_rule(tmp_path, capsys):
    data = stored("disc_pieces")
    segments(data, 2)[1]["Lambda"] = 0.5
    (path := tmp_path / "c.json").write_text(json.dumps(data))
    for jobs in ("1", "2"):
        assert main([str(path), "--json", "--jobs", jobs]) == 1
        error = json.loads(capsys.readouterr().out)["error"]
        assert (error["segment"], error["rule"]) == (1, "stretch")
        assert error["message"].startswith("piece 2, segment 1, t = 0.05 to 0.1: rule 'stretch' fails: needs Λ ≥")


def test_an_incomplete_tube_says_what_it_covers(tmp_path, capsys):
    data = stored("disc_pieces")
    last, data["verdicts"]["diagonal"] = segments(data).pop(), {"verdict": "unknown"}
    data["pieces"][0]["end"] |= {key: last[key] for key in ("center", "A", "delta")} | {"bounds": [[-9, 8]] * 2}
    (path := tmp_path / "c.json").write_text(json.dumps(data))
    assert main([str(path)]) == 3
    text = capsys.readouterr().out
    assert "up to t = 0.05" in text and "reaches t = 0.1" in text and "x in [-9, 8]" in text and "Incomplete" in text


def test_the_order_of_keys_does_not_matter():
    data = stored("dubins_eigen")
    assert verify(json.loads(json.dumps(data, sort_keys=True))).summary() == verify(data).summary()


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [("1.25", "125e-2", 4), ("x^2", "x ** 2.0", 4), ("Van der Pol", "Another", 4), ("step = 0.1", "", 4)]
    + [("1.25", "1.24", 1), ("1.05", "1.06", 1), ("*y - x", "*y + x", 1), ("horizon = 0.4", "horizon = 0.5", 1)]
    + [
        ("8.25", "8.1", 1),
        ("0.35]", "0.4]", 1),
        ("[settings]", '[[property]]\nname = "more"\nalways = "x < 9"\n[settings]', 1),
    ]
    + [("[dynamics]", "[dynamic]", 2), ("0.4", "0,4", 2)],
)
def test_model_must_be_the_same_problem(old, new, status, tmp_path):
    assert old in MODEL
    (tmp_path / "m.toml").write_text(MODEL.replace(old, new))
    assert main([VERDICTS, "--model", str(tmp_path / "m.toml")]) == status


def test_missing_files():
    assert main(["absent.json"]) == main([VERDICTS, "--model", "absent.toml"]) == 2


@pytest.mark.parametrize("name", CERTIFICATES)
def test_stored_certificates_fit_the_whole_schemas(name):
    for schema, data in (("certificate", stored(name)), ("model", stored(name)["model"])):
        jsonschema.validate(data, json.loads((ROOT / f"schemas/{schema}.schema.json").read_text()))


def test_a_bare_copy_runs(tmp_path):
    for folder in ("checker", "schemas"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    blocked = ["clrt_cert", "clrt_checker", "flint", "scipy", "sympy", "z3", "dreal", "matplotlib"]
    for name in blocked:
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    done = subprocess.run(
        [sys.executable, "-m", "checker", CERTIFICATES["dubins_eigen"]], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and done.stdout.startswith(b"Valid")
