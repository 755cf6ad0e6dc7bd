"""--vary and --always on models of any format, and the errors of events."""

from fractions import Fraction as F
from pathlib import Path

import pytest

import clrt_cert
from clrt_cert import InputError, load_model
from clrt_cert.cli import main

DATA = Path(__file__).parent / "data"
MODEL = """
horizon = 1
vectors.z = 2
parameters = { k = -2, wide = [1, 2], none = 0, root = "-sqrt(2)" }
inputs.u = [0, 1]
definitions.d = "2*k"
dynamics = { z = "d*z + u" }
initial = { z = 4 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    return tmp_path / "m.toml"


def test_ranges(path):
    model = load_model(path, vary={"k": "10%", "wide": "3:4", "z[1]": "±50 %", "u": (-1, 0.5), "root": "1%"})
    assert (model.parameters["k"], model.parameters["wide"]) == ((F("-2.2"), F("-1.8")), (3, 4))
    assert model.initial == {"z_0": (4, 4), "z_1": (2, 6)} and model.inputs == {"u": (-1, F("0.5"))}
    low, high = clrt_cert.certify(model).hull(0, "root")
    assert (low, high) == pytest.approx((-1.01 * 2**0.5, -0.99 * 2**0.5), abs=1e-3)


@pytest.mark.parametrize("name", ["spring.xml", "spring.model", "kettle.model"])
def test_other_formats_keep_their_own_properties(name):
    plain = load_model(DATA / name)
    first = plain.variables[0]
    model = load_model(DATA / name, vary={first: "0.99:1"}, always=[f"{first} < 99"])
    assert model.initial[first] == (F("0.99"), 1) and model.dynamics == plain.dynamics
    assert [claim.name for claim in model.properties] == [*(claim.name for claim in plain.properties), f"{first} < 99"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--vary=kk=5%", "--vary kk: the model has no such parameter or variable (did you mean 'k'?)"),
        ("--vary=k", "expected a range such as k=5%"),
        ("--vary=k=5", "expected a range such as k=5%"),
        ("--vary=k=2:1", "reversed"),
        ("--vary=wide=5%", "has a range already"),
        ("--vary=none=5%", "its value is 0"),
        ("--vary=d=5%", "this is defined as"),
        ("--always=k + 1", "not an inequality"),
    ],
)
def test_errors(option, message, path, capsys):
    assert main(["convert", str(path), option]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("jumps", "more", "message"),
    [
        ([{"on": "x >= 1 and x <= 1"}], {}, "1 on: this asks whether x equals 1"),
        ([{"on": "x > 1", "when": "x > 2"}], {}, "unknown key 'when'"),
        ([{"on": "x > 1", "persistent": "no"}], {}, "1 persistent: expected true or false"),
        ([{"on": "x > 1"}], {"modes": {"a": {}}}, "a model with .modes. has no events"),
        ([{"on": f"sin({k}*x) > 0.5"} for k in range(1, 12)], {}, "the events need over 1,000 modes"),
    ],
)
def test_errors_of_events(jumps, more, message):
    with pytest.raises(InputError, match=message):
        clrt_cert.make_model({"x": "1"}, {"x": 0}, 2, jumps=jumps, **more)
