"""What `certify` suggests can help."""

import pytest

from clrt_cert import NoTubeError, certify, make_model
from clrt_cert.driver.advice.properties import with_more_room
from clrt_cert.reach.falsification.approach import Approach

WIDE = {"x": [0.9, 1.1], "y": [0.4, 0.5]}


def advised(dynamics, initial, always=None, **options):
    model = make_model(dynamics, initial, 3, properties={"p": always} if always else {})
    try:
        tube = certify(model, **options)
    except NoTubeError as error:
        return str(error), 0
    return " ".join(tube.notes), len(tube.summary["pieces"])


@pytest.mark.parametrize(
    ("dynamics", "initial", "cause", "useless"),
    [
        ({"x": "1/t"}, {"x": [1, 2]}, "a later start", ["shorter horizon", "initial set", "pieces"]),
        ({"x": "1/(t - 1)"}, {"x": [1, 2]}, "the time alone", ["initial set", "pieces"]),
        ({"x": "sqrt(x)"}, {"x": [0, 1]}, "keeps clear", ["shorter horizon", "pieces"]),
        ({"x": "sqrt(x)"}, {"x": 0}, "sqrt(x)", ["shorter horizon", "smaller initial set"]),
        ({"x": "exp(x)"}, {"x": 1}, "ends near t = 0.3679", ["initial set", "pieces"]),
        ({"x": "y", "y": "-x - 0.1*y*sqrt(y^2)"}, WIDE, "sqrt(y^2)", ["initial set", "pieces"]),
        ({"x": "y", "y": "-x - 0.1*y*sqrt(y^2)"}, {"x": 1, "y": 0.5}, "sqrt(y^2)", ["initial set", "pieces"]),
    ],
)
def test_a_stop(dynamics, initial, cause, useless):
    advice, pieces = advised(dynamics, initial)
    assert cause in advice and not [words for words in useless if words in advice] and pieces <= 4


@pytest.mark.parametrize(
    ("dynamics", "initial", "always", "remedy"),
    [
        ({"x": "-x", "y": "-y"}, {"x": [-1, 1.1], "y": [-1, 0.7]}, "sqrt(x^2 + x*y + y^2) < 3", "square both sides"),
        ({"x": "y", "y": "-x"}, WIDE, "sqrt(1 - cos(y)) < 3", "square both sides"),
        ({"x": "y", "y": "-x"}, {"x": 1, "y": 0}, "sqrt(1 - cos(y)) < 3", "square both sides"),
        ({"x": "-x"}, {"x": [0.9, 1]}, "log(x - 0.7) < 9", "without that function"),
    ],
)
def test_a_property_with_a_root_at_0_gets_no_more_pieces(dynamics, initial, always, remedy):
    advice, pieces = advised(dynamics, initial, always)
    assert remedy in advice and "pieces" not in advice and pieces == 1


def test_a_root_that_is_only_near_0_does_get_more_pieces():
    problem = {"x": "0", "y": "0"}, {"x": [-1, 1], "y": 0.1}, "sqrt(x^2 + x*y + y^2) < 3"
    assert "--max-pieces" in advised(*problem, max_pieces=1)[0]
    advice, pieces = advised(*problem)
    assert advice == "" and pieces > 1


def test_a_state_that_only_decays_is_at_no_edge():
    assert advised({"x": "-10*x"}, {"x": [1, 1.1]}, "x^0.5 < 3")[0].count("cannot be proved") == 0


@pytest.mark.parametrize(("least", "bound", "helps"), [(0, -0.01, True), (0, -963, False), (0.3, -0.01, False)])
def test_more_room_is_advised_only_where_the_limit_is_touched(least, bound, helps):
    assert any(with_more_room(Approach(least, scale=2), bound).values()) == helps


def test_a_limit_that_is_touched_and_one_that_is_not():
    touched = make_model({"x": "-x"}, {"x": [0, 1]}, 1, properties={"p": "x <= 1"})
    assert "a limit that is not just touched" in certify(touched, max_pieces=1).notes[0]
    loose = make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.9, 1.1], "y": 0}, 2, properties={"p": "y > -1.06"})
    (note,) = certify(loose, max_pieces=1, method="clrt").notes
    assert "no simulated solution comes nearer than" in note and "touched" not in note
