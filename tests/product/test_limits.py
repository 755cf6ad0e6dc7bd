"""A model beyond a limit of the checker is an input error, before any search."""

import pytest

from clrt_cert import InputError, certify, make_model


def nested(levels):
    return "x > 5" if not levels else f"x > {levels} {'and' if levels % 2 else 'or'} ({nested(levels - 1)})"


@pytest.mark.parametrize(
    ("jumps", "words"),
    [
        ([{"when": f"x >= {1 + k}", "optional": True} for k in range(2001)], "over 2000 inequalities"),
        ([{"when": nested(52)}], "nested too deeply"),
        ([{"at": 0.5, "reset": {"x": f"x + {k}"}} for k in range(102)], "due at one time"),
        ([{"every": 1e-4, "reset": {"x": f"x + {k}"}} for k in range(101)], "due over 1,000,000 times"),
    ],
    ids=["rows", "levels", "at once", "in all"],
)
def test_a_model_beyond_the_checker_is_refused_before_the_search(jumps, words):
    with pytest.raises(InputError, match=words):
        certify(make_model({"x": "1"}, {"x": 0}, 1, jumps=jumps), progress=lambda *_: pytest.fail("a step was taken"))


def test_a_degree_beyond_the_checker_is_refused_before_the_search():
    names = [f"x{k}" for k in range(8)]
    model = make_model({x: f"-{x}^2" for x in names}, dict.fromkeys(names, [0, 1]), 1, jumps=[{"at": 0.5}])
    with pytest.raises(InputError, match="degree 9 needs 24310 terms"):
        certify(model, degree=9, progress=lambda *_: pytest.fail("a step was taken"))
