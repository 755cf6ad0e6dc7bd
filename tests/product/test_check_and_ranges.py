"""The commands `check` and `safe-range`."""

import json
import math
from pathlib import Path

import pytest
from samples import ROOT

import clrt_cert
from clrt_cert.cli import main

LAG = """horizon = 1\nvectors.x = 1\nparameters = { gain = [0, 2], rate = [1, 2] }\ndynamics.x = "gain - rate*x"
initial.x = 0\nproperty = [{ name = "low", always = "x < 0.7" }]"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lag.toml").write_text(LAG)

    def command(*arguments):
        status = main(list(map(str, arguments)))
        return status, "".join(capsys.readouterr())

    return command


def test_check_takes_several_certificates_and_gives_the_gravest_status(run, tmp_path):
    proved, violated = ROOT / "certs/dubins_eigen.cert.json", ROOT / "certs/zonotope/kicked_lag.cert.json"
    assert run("check", proved)[0] == 0
    status, text = run("check", proved, violated, "--json")
    assert status == 4 and [json.loads(line)["certificate"] for line in text.splitlines()] == [
        str(proved),
        str(violated),
    ]
    (tmp_path / "false.json").write_text(violated.read_text().replace("x + 1", "x + 2"))
    status, text = run("check", "false.json", violated)
    assert status == 1 and "Rejected" in text and "Valid certificate" in text
    assert run("check", "missing.json", proved)[0] == 2


def test_check_expands_the_model_that_it_compares(run, tmp_path):
    assert run("certify", "lag.toml")[0] == 4
    status, text = run("check", "lag.cert.json", "--model", "lag.toml")
    assert status == 4 and "x[0]" in text and "x_0" not in text
    (tmp_path / "lag.toml").write_text(LAG.replace("0.7", "0.8"))
    assert run("check", "lag.cert.json", "--model", "lag.toml")[0] == 1


def peak(gain, rate):
    return gain / rate * (1 - math.exp(-rate))


def test_safe_range_of_two_parameters(run):
    status, text = run("safe-range", "lag.toml", "--of", "gain", "--of", "rate", "--json", "--jobs", 1)
    result = json.loads(text)
    assert status == 0 and result["proved_share"] > 0.6 and result["violated"]
    assert all(peak(box["gain"][1], box["rate"][0]) < 0.7 for box in result["proved"])
    assert all(peak(**point) > 0.7 for point in result["violated"])
    assert run("check", *result["certificates"]["proved"])[0] == 0
    assert run("check", *result["certificates"]["violated"])[0] == 4
    assert Path(result["picture"]).read_bytes()[:4] == b"\x89PNG"


def test_safe_range_of_one_parameter_covers_every_value_of_the_other():
    result = clrt_cert.safe_range(clrt_cert.parse_model(LAG), "gain")
    limit = 0.7 / peak(1, 1)
    assert (
        0.97 * limit
        < max(box["gain"][1] for box in result.proved)
        < limit
        < min(one["gain"] for one in result.violated)
    )


@pytest.mark.parametrize(("names", "words"), [(["gian"], "did you mean 'gain'"), (["gain", "gain"], "two different")])
def test_safe_range_needs_uncertain_parameters(names, words, run):
    status, text = run("safe-range", "lag.toml", "--of", *names)
    assert status == 2 and words in text
