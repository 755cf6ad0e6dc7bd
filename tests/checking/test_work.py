"""A small file cannot keep the checker busy: what would take long is refused before it is begun."""

import gzip
import json
import resource
import subprocess
import sys

import pytest
from samples import CERTIFICATES, by_hand, stored

from benchmarks.heavy import HEAVY
from clrt_checker import verify
from clrt_checker.cli import main
from clrt_checker.cost import work
from clrt_checker.errors import Rejected


@pytest.mark.parametrize("name", HEAVY)
def test_each_kind_of_work_is_counted_before_it_is_begun(name, monkeypatch):
    heavy = HEAVY[name]
    one = verify.verify(heavy.make(1)).work
    monkeypatch.setattr(verify, "check_legs", lambda *_: pytest.fail("the work was begun"))
    with pytest.raises(Rejected, match="--max-work lifts it"):
        verify.verify(heavy.make(4 * heavy.count), max_work=max(2, 3 * one))


def test_the_default_limit(tmp_path, capsys):
    (path := tmp_path / "c.json").write_text(json.dumps(HEAVY["products"].make(12_000)))
    assert main([str(path)]) == 2 and "above the limit of 1800 s; --max-work lifts it" in capsys.readouterr().err


def test_the_option_moves_the_limit(capsys):
    path = str(CERTIFICATES["brusselator"])
    assert main([path, "--max-work", "0.001"]) == 2 and "above the limit of 0.001 s" in capsys.readouterr().err
    assert main([path, "--max-work", "inf"]) == 0
    for value in ("0", "-1", "nan", "soon"):
        with pytest.raises(SystemExit, match="2"):
            main([path, "--max-work", value])


@pytest.mark.parametrize("name", CERTIFICATES)
def test_stored_certificates_are_far_below_the_limit(name):
    assert 0 < verify.verify(stored(name)).work < work.MAX_WORK / 100


@pytest.mark.parametrize("place", ["horizon", "t1", "equation", "model file"])
def test_a_million_digits_take_linear_time(place, tmp_path):
    """Under a cap on processor time, which a quadratic pattern would pass a hundredfold."""
    data, digits, extra = by_hand("x", ("0", "1"), "0.1", enclosure=9), "1" * 1_000_000 + "x", []
    if place == "horizon":
        data["model"]["horizon"] = digits
    elif place == "t1":
        data["pieces"][0]["segments"][0]["t1"] = digits
    elif place == "equation":
        data["model"]["dynamics"]["x"] = digits[-100_000:]
    else:
        (tmp_path / "m.toml").write_text(f'horizon = "{digits}"\n# {digits}\n' + '"\\' * 500_000)
        extra = ["--model", tmp_path / "m.toml"]
    (tmp_path / "c.json.gz").write_bytes(gzip.compress(json.dumps(data).encode()))
    done = subprocess.run(
        [sys.executable, "-m", "clrt_checker", tmp_path / "c.json.gz", *extra],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (20, 20)),
    )
    assert done.returncode in (1, 2) and (done.stdout + done.stderr).startswith("Rejected")
