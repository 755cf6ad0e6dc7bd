"""A tube for all time as users meet it: model files, bounds at any time, pictures, exports and going on."""

import json
import signal
from math import inf

import numpy as np
import pytest
import sympy
from samples import FOR_EVER, ROOT

import clrt_cert
from clrt_cert import InputError, make_model, parse_model
from clrt_cert.cli.arguments import main
from clrt_checker.cli import main as check

BAND, RING = str(FOR_EVER["thermostat_band"]), str(FOR_EVER["ring"])


@pytest.fixture(scope="module")
def band():
    return clrt_cert.load(BAND)


@pytest.fixture(scope="module")
def ring():
    return clrt_cert.load(RING)


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


def strictly(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is no JSON"))


@pytest.mark.parametrize("name", FOR_EVER)
def test_the_stored_certificates_are_about_their_models(name, capsys):
    status = check([str(FOR_EVER[name]), "--model", str(ROOT / f"certs/forever/{name}.toml"), "--json"])
    assert status in (0, 4) and strictly(capsys.readouterr().out)["forever"]


@pytest.mark.parametrize("end", [inf, np.inf, "inf", sympy.oo])
def test_spellings_of_no_end(end):
    model = make_model(
        {"x": "-x"}, {"x": 1}, [1, end], properties=[{"name": "p", "always": "x < 2", "during": [2, end]}]
    )
    assert (
        model.horizon == (1, inf) and "horizon = [1, inf]" in model.to_toml() and "during = [2, inf]" in model.to_toml()
    )
    assert parse_model(model.to_toml()) == model


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizon = -inf", "horizon"),
        ("horizon = [inf, inf]", "horizon"),
        ("horizon = nan", "horizon"),
        ('horizon = 5\nproperty = [{name = "p", always = "x < 1", during = [1, inf]}]', "outside the horizon"),
        ("horizon = inf\nparameters.inf = 2", "its own inf"),
        ('horizon = "Infinity"', "for no end, write inf"),
        ("horizon = inf\njump = [{at = inf}]", "at"),
    ],
)
def test_inf_stands_only_at_an_end(text, words):
    with pytest.raises(InputError, match=words):
        parse_model(f'{text}\ndynamics.x = "-x"\ninitial.x = 1')


def test_hull_answers_for_any_time(band):
    early, late, last = band.hull([0.2, 10**400, inf], "x")
    assert early[1] - early[0] < 1e-6 and np.array_equal(late, last)
    assert 16.98 < late[0] <= 17 and 23 <= late[1] < 23.02
    assert band.modes_at(0.2) == ["on"] and band.modes_at(1e6) == ["on", "off"]
    assert band.contains(1e6, [20]) and not band.contains(1e6, [24]) and not band.contains(0.2, [22])
    assert np.array_equal(band.bounds(1e6), band.bounds(inf)) and band.bounds(inf)[0, 1] >= 23
    with pytest.raises(InputError, match="outside"):
        band.hull(-1)


def test_extremes_over_all_time(ring):
    highest, lowest = ring.maximum("x^2 + y^2"), ring.minimum("x^2 + y^2", (50, inf))
    assert 1.0404 <= highest.bound < 1.05 and highest.time < 0.1
    assert 0.98 < lowest.bound <= 1 and lowest.time == inf


def test_an_expression_with_time_ends_at_the_first_return(band):
    assert band.hull(0.2, "x + t")[0] == pytest.approx(21.1516, abs=1e-3)
    with pytest.raises(InputError, match="sets the runs' clocks back"):
        band.hull(50, "x + t")


def test_the_commands_print_plain_json(capsys):
    assert strictly(printed(capsys, "hull", BAND, "--json"))["during"] == [0, None]
    assert [one["t"] for one in strictly(printed(capsys, "hull", BAND, "--json", "--at", "7", "inf"))] == [7, None]
    assert len(strictly(printed(capsys, "hull", BAND, "--json", "--points", "3"))) == 3
    ends = [row["t1"] for row in strictly(printed(capsys, "export", BAND))]
    assert ends[0] is not None and ends[-1] is None
    assert main(["hull", BAND, "--points", "3", "--during", "1", "inf"]) == 2


def test_pictures_and_the_report_show_the_set_that_is_never_left(band, ring):
    for ax in (band.plot(trajectories=1), ring.plot("x", "y", trajectories=1)):
        assert "set that is never left" in ax.get_legend_handles_labels()[1]
    assert "set that is never left" not in band.plot(during=(0, 0.5), trajectories=0).get_legend_handles_labels()[1]
    assert band.plot(during=(100, 101), trajectories=0).get_xlim() == (100, 101)
    page = band.report()
    assert "Valid certificate for all time" in page and "The set that is never left" in page
    assert "to inf" in repr(band)


def test_the_legend_gives_no_end_to_a_window_that_has_none():
    claims = [{"name": "late", "always": "x < 0.5", "during": [1, inf]}]
    tube = clrt_cert.certify(make_model({"x": "-x", "y": "-y"}, {"x": [0.9, 1], "y": 1}, inf, properties=claims))
    for during, words in ((None, "from t = 1 on"), ((0, 3), "t = 1 to 3")):
        labels = tube.plot("x", "y", during=during, trajectories=0).get_legend_handles_labels()[1]
        assert f"late ({words}): proved" in labels


def test_validate_goes_beyond_the_span(band):
    assert clrt_cert.validate(band, 5).inside


def test_a_finite_tube_is_resumed_for_all_time(tmp_path):
    path = tmp_path / "decay.cert.json"
    clrt_cert.certify(make_model({"x": "-x"}, {"x": [1, 2]}, 1, properties={"p": "x < 3"}), path, method="clrt")
    assert main(["resume", str(path), "--horizon", "inf"]) == 0 and clrt_cert.load(path).forever
    with pytest.raises(InputError, match="only be extended"):
        clrt_cert.resume(path, horizon=100)


def test_certify_takes_another_horizon(tmp_path, capsys):
    (model := tmp_path / "decay.toml").write_text('horizon = 1\ndynamics.x = "-x"\ninitial.x = [1, 2]')
    arguments = ["certify", str(model), "-o", str(tmp_path / "decay.cert.json"), "--json", "--horizon"]
    assert strictly(printed(capsys, *arguments, "inf"))["forever"]
    assert strictly(printed(capsys, *arguments, "0.5"))["time"] == [0, 0.5]


def test_a_run_that_is_cut_short_does_not_replace_a_proof_for_all_time(tmp_path):
    path, model = tmp_path / "ring.cert.json.gz", ROOT / "certs/forever/ring.toml"
    path.write_bytes(FOR_EVER["ring"].read_bytes())
    calls = iter(range(10**6))

    def interrupt(*_):
        if next(calls) == 8:
            signal.raise_signal(signal.SIGINT)

    tube = clrt_cert.certify(model, path, progress=interrupt)
    assert not tube.forever and "interrupted" in tube.notes[0] and tube.path.name == "ring.partial.cert.json.gz"
    assert clrt_cert.load(path).forever
