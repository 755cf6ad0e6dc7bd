"""A certificate that ends early goes on from its end, and a finished one is extended."""

import json
import time
from dataclasses import replace
from pathlib import Path

import pytest
from oracle import assert_claims_hold
from samples import CERTIFICATES, ROOT, legs, stored

import clrt_cert
from clrt_cert import InputError, certify, make_model, resume
from clrt_cert.cli.arguments import main

METHODS = pytest.mark.parametrize("method", ["clrt", "polynomial"])
CLAIMS = [{"name": "true", "always": "y < 1.1"}, {"name": "early", "always": "x > 0", "during": [0, 1]}]
CLAIMS += [{"name": "false", "always": "y > -0.3"}, {"name": "false later", "always": "y < 0.5"}]
SPRING = make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.99, 1.01], "y": 0}, 2, properties=CLAIMS)
WIDE = make_model({"x": "x - x^3"}, {"x": [0.1, 1.8]}, 12, properties={"p": "x < 2"})


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cut_after(monkeypatch):
    """Options that let the time run out after that many steps."""
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return lambda steps: {"timeout": steps - 0.5, "progress": lambda *_: now.__setitem__(0, now[0] + 1)}


def all_segments(tube):
    return [segment for leg in legs(tube.data) for segment in leg["segments"]]


@METHODS
def test_a_run_that_was_cut_short_goes_on(method, cut_after):
    part, times = certify(SPRING, "c.json", method=method, **cut_after(8)), []
    assert not part.complete and "clrt-cert resume" in part.notes[0]
    whole = resume("c.json", "c.json", progress=lambda reached, *_: times.append(reached))
    assert whole.complete and min(times) > part.time[1] and whole.data["version"] == 1
    assert all_segments(whole)[:8] == all_segments(part) and clrt_cert.check("c.json", SPRING).complete
    assert whole.verdicts == certify(SPRING, method=method).verdicts
    assert_claims_hold(whole.data, starts=2)


def test_many_short_runs_finish_a_set_that_is_split(cut_after):
    tube, runs = certify(WIDE, **cut_after(40)), 1
    while not tube.complete and runs < 20:
        tube, runs = resume(tube, **cut_after(40)), runs + 1
    assert tube.exit_status == 0 and runs > 1 and len(tube.summary["pieces"]) > 1
    assert_claims_hold(tube.data)


@METHODS
def test_a_finished_run_is_extended(method):
    short = certify(SPRING, method=method)
    long = resume(short, horizon="2*pi")
    assert long.complete and all_segments(long)[: short.summary["segments"]] == all_segments(short)
    assert short.verdicts == {"true": "proved", "early": "proved", "false": "violated", "false later": "proved"}
    assert long.verdicts == short.verdicts | {"false later": "violated"}
    assert long.counterexamples["false"] == short.counterexamples["false"]
    assert_claims_hold(long.data, starts=2)


def test_an_extension_is_as_tight_as_a_new_run():
    model = clrt_cert.load_model("box/vanderpol")
    extended, new = resume(certify(model), horizon=40), certify(replace(model, horizon=(0, 40)))
    assert extended.complete and not extended.notes
    assert abs(extended.bounds(40) - new.bounds(40)).max() < 0.01 * (new.bounds(40) @ [-1, 1]).min()


@pytest.mark.parametrize("name", CERTIFICATES)
def test_stored_certificates_are_kept_whole_and_extended(name):
    earlier = clrt_cert.load(CERTIFICATES[name])
    assert resume(earlier).data == stored(name)
    longer = resume(earlier, horizon=f"{1.2 * earlier.time[1]:.3f}", max_pieces=len(earlier.summary["pieces"]))
    assert longer.complete and longer.time[1] > earlier.time[1]
    assert_claims_hold(longer.data, starts=1)


def test_an_open_property_is_taken_up_again():
    model = make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.5, 1.5], "y": [-0.1, 0.1]}, 3, properties={"p": "y > -1.4"})
    limited = certify(model, method="clrt", max_pieces=1)
    assert limited.verdicts == {"p": "unknown"} and resume(limited).exit_status == 0


def test_a_resumed_run_that_is_cut_short_loses_nothing(cut_after):
    model = make_model({"x": "-x"}, {"x": [0.9, 1]}, 1, properties={"p": "x <= 1"})
    earlier = certify(model, max_pieces=1)
    assert earlier.complete and resume(earlier, **cut_after(2)).complete


@pytest.mark.parametrize("name", ["c.json", "c.json.gz"])
def test_an_extension_that_fails_does_not_replace_the_proof(name):
    earlier = certify(make_model({"x": "x^2"}, {"x": 1}, 0.5, properties={"p": "x > 0"}), name)
    longer = resume(name, name, horizon=2)
    assert longer.path == Path(name.replace("c.", "c.partial.")) and "stays as it was" in longer.notes[-1]
    assert clrt_cert.load(name).sha256 == earlier.sha256 and clrt_cert.load(longer.path).time[1] > 0.9
    assert resume(name, longer.path, horizon=3).path == longer.path


def test_the_command(capsys):
    Path("m.toml").write_text(clrt_cert.load_model("box/brusselator").to_toml())
    assert main(["certify", "m.toml", "--jobs", "1"]) == 0
    assert main(["resume", "m.cert.json", "--horizon", "12", "-o", "longer.json", "--jobs", "1"]) == 0
    assert "t = 0 to 12" in capsys.readouterr().out and clrt_cert.load("m.cert.json").time[1] == 10
    Path("m.toml").write_text(Path("m.toml").read_text().replace("10", "11"))
    assert main(["resume", "m.cert.json", "--model", "m.toml", "--json", "--jobs", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["time"] == [0, 11] and clrt_cert.check("m.cert.json", "m.toml").complete


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizon": 0.05}, "can only be extended"),
        ({"horizon": "soon"}, "horizon"),
        ({"method": "polynomial"}, "was made with 'clrt'"),
        ({"degree": 3}, "method 'polynomial' only"),
        ({"model": ROOT / "certs/dubins_eigen.toml"}, "differ in their"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, words):
    Path("c.json").write_text(before := json.dumps(stored("disc_pieces")))
    with pytest.raises(InputError, match=words):
        resume("c.json", "c.json", **arguments)
    assert Path("c.json").read_text() == before


def test_a_false_certificate_is_not_resumed():
    data = stored("brusselator")
    data["pieces"][0]["segments"][3]["delta"] /= 2
    with pytest.raises(clrt_cert.Rejected):
        resume(data, horizon=11)
