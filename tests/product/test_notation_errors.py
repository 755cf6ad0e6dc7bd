"""Bad notation gets an error that names the place and the cause."""

import pickle

import numpy as np
import pytest

from clrt_cert import InputError, load_model
from clrt_cert.formats.notation.data_files import read_array, read_table

PLAIN = {"horizon": "1", "vectors.x": "2", "dynamics.x": '"-x"', "initial.x": "0"}
DOUBLING = "\n".join(f'"f{n}(a)" = "f{n + 1}(a + 1) + f{n + 1}(2*a)"' for n in range(40)) + '\n"f40(a)" = "a"'


def refusal(folder, more="", **keys):
    entries = PLAIN | {key.replace("__", "."): value for key, value in keys.items()}
    (folder / "m.toml").write_text("".join(f"{key} = {value}\n" for key, value in entries.items() if value) + more)
    with pytest.raises(InputError) as caught:
        load_model(folder / "m.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"dynamics__x": '"[[1, 2, 3], [4, 5, 6]] @ x"'}, ["[dynamics] x", "(2, 3)", "(2,)"]),
        ({"dynamics__x": '"[1, 2, 3]"'}, ["[dynamics] x", "(3,)", "(2,)"]),
        ({"dynamics__x": '"x + [1, 2, 3]"'}, ["[dynamics] x", "(3,)", "(2,)"]),
        ({"dynamics__x": '"x[2]"'}, ["[dynamics] x", "2"]),
        ({"dynamics__x": '"floor(x)"'}, ["[dynamics] x[0]", "only in a reset"]),
        ({"dynamics__x": '"x(t - 0.2)"'}, ["[dynamics] x", "delay"]),
        ({"dynamics__x": '"clip(x, 1)"'}, ["[dynamics] x", "clip(x, low, high)"]),
        ({"dynamics__x": '"if(x, 1, 2)"'}, ["[dynamics] x", "must be an inequality"]),
        ({"definitions__A": "[[1, 2], [3]]"}, ["[definitions] A", "(2,)", "(1,)"]),
        ({"initial__x": "[0, 1]"}, ["[initial] x", "ambiguous", "low"]),
        ({"initial__x": "{ low = [0, 0, 0], high = 1 }"}, ["[initial] x low", "(3,)", "(2,)"]),
        ({"definitions__K": '{ file = "gain.csv" }'}, ["[definitions] K", "no file", "gain.csv"]),
        ({"tables__f": "{ x = [1, 3, 3], values = [1, 2, 3] }"}, ["[tables.f]", "must increase", "point 3"]),
        ({"tables__f": "{ x = [1, 2], y = [1, 2, 3], values = [[1, 2], [3, 4]] }"}, ["[tables.f]", "(2, 3)", "(2, 2)"]),
        ({"more": '[functions]\n"f(a)" = "g(a)"\n"g(a)" = "f(a)"'}, ["[functions]", "circle", "f() uses g()"]),
        ({"definitions__a": '"[b, 1]"', "definitions__b": '"a[0]"'}, ["[definitions]", "circle"]),
        ({"base": '"m.toml"'}, ["base", "circle"]),
        ({"base": '"other.toml"'}, ["base", "other.toml"]),
        ({"dynamics__x": '"f0(x[0])"', "more": f"[functions]\n{DOUBLING}"}, ["the expansion needs over"]),
        ({"vectors__x": "100000"}, ["[vectors] x", "from 1 to"]),
        ({"jump": '[{ every = 0.0001, delay = 0.5, reset.x = "1" }]'}, ["[[jump]] 1 delay", "under way"]),
        ({"jump": '[{ every = 1, delay = -1, reset.x = "1" }]'}, ["[[jump]] 1 delay", "0 or more"]),
        ({"jump": '[{ when = "x > 1", delay = 1, reset.x = "1" }]'}, ["[[jump]] 1 delay", "'every' or 'at'"]),
        ({"modes__m__invariant": '"x < sign(t)"'}, ["[modes.m] invariant", "no if or sign"]),
        ({"steps": "5"}, ["steps", "[update]"]),
        ({"horizon": "", "dynamics__x": "", "update__x": '"x"', "steps": "2.5"}, ["steps", "whole number"]),
        ({"property": '[{ name = "p", formula = "always[0, 2](x < 1)" }]'}, ["'p'", "outside the horizon"]),
        ({"property": '[{ name = "p", formula = "always(x < 1)" }]'}, ["'p'", "always["]),
        ({"property": '[{ name = "p", always = "eventually[0, 1](x < 1)" }]'}, ["'p'", "'formula'"]),
    ],
)
def test_the_error_names_the_place_and_the_cause(keys, words, tmp_path):
    message = refusal(tmp_path, **keys)
    assert all(word in message for word in words), message


class Trap:
    """Unpickling this makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).mkdir, (self.path,)


def test_no_file_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "unpickled")
    np.save(tmp_path / "objects.npy", np.array([trap]))
    for name in ("plain.npy", "plain.mat"):
        (tmp_path / name).write_bytes(pickle.dumps(trap))
    for name in ("objects.npy", "plain.npy", "plain.mat"):
        assert "cannot be read" in refusal(tmp_path, definitions__K=f'{{ file = "{name}" }}')
    assert not trap.path.exists()


def saved(folder, text, encoding="utf-8"):
    (folder / "k.csv").write_bytes(text.encode(encoding))
    return folder / "k.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5,-2\n3,4e-1\n", "utf-8"),
        ("speed,torque\r\n1.5,-2\r\n\r\n3,0.4\r\n,\r\n", "utf-8-sig"),
        ("Drehzahl;Moment\n1,5;-2\n3;0,4\n", "utf-8"),
        ('"1,5","-2"\n"3","0,4"', "utf-8"),
        ("sep=;\nA title\n;1.5;−2;\n;3;.4;\n", "utf-8"),
        ("1.5\t-2\n3\t0.4\n", "utf-16"),
        ("  1.5  -2\n  3   0.4\n", "utf-8"),
    ],
)
def test_a_csv_file_as_spreadsheets_save_it(text, encoding, tmp_path):
    assert np.array(read_array(saved(tmp_path, text, encoding))["matrix"], float).tolist() == [[1.5, -2], [3, 0.4]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3\n", "line 2, column 2: the cell is empty"),
        ("1,2\n3,four\n", "line 2, column 2: 'four' is no number"),
        ("NA,NA\n3,4\n", "line 1, column 1: 'NA' is no number"),
        ('"1,000",2\n"2,000",4\n', "may separate thousands"),
        ("1,000\n2,000\n", "may be part of a number"),
        ("1.000,5;2\n3;4\n", "has points in its numbers too"),
        ("a,b\n", "has no numbers"),
    ],
)
def test_a_doubtful_csv_file_is_refused(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_array(saved(tmp_path, text))


def test_one_file_has_a_whole_table(tmp_path):
    assert read_table(saved(tmp_path, "w,T\n1,5\n2,6\n"), None, {}) == {"x": ["1", "2"], "values": ["5", "6"]}
    found = read_table(saved(tmp_path, ",7,8\n1,3,4\n2,5,6\n"), None, {})
    assert found == {"x": ["1", "2"], "y": ["7", "8"], "values": [["3", "4"], ["5", "6"]]}
