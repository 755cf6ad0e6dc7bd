"""A rejection says in its fields where the fault lies, and parts of a certificate can be checked on their own."""

import pytest
from samples import rejection, segments, stored

from clrt_checker.api import PartChecker
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify


def fields(error):
    names = ("piece", "leg", "stage", "segment", "counterexample", "property")
    return {name: getattr(error, name) for name in names if getattr(error, name) is not None}


def with_verdict(data, verdict):
    return next(name for name, entry in data["verdicts"].items() if entry["verdict"] == verdict)


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_only_piece_is_named_in_the_fields_but_not_in_words(jobs):
    data = stored("dubins_eigen")
    segments(data)[1]["Lambda"] = 0.1
    with pytest.raises(Rejected) as caught:
        verify(data, jobs=jobs)
    assert fields(caught.value) == {"piece": 0, "segment": 1}
    assert str(caught.value).startswith("segment 1, t = ")


def test_a_recast_blames_the_later_leg():
    data = stored("pendulum_legs")
    data["legs"][0]["end"]["delta"] *= 1e3
    assert fields(rejection(data, "recast")) == {"leg": 2}


def test_a_property_is_named():
    data = stored("pendulum_legs")
    del data["legs"][1]["segments"][0]["witness"]["properties"]
    assert fields(rejection(data, "property")) == {"leg": 1, "segment": 0, "property": with_verdict(data, "proved")}


def test_a_counterexample_is_named():
    data = stored("vanderpol_verdicts")
    name = with_verdict(data, "violated")
    data["verdicts"][name]["trajectory"]["segments"][0]["Lambda"] = 0.1
    assert fields(rejection(data, "stretch")) == {"counterexample": name, "segment": 0}


def test_a_stage_and_its_leg_are_named():
    data = stored("two_bounces")
    data["stages"][1]["legs"][0]["segments"][0]["Lambda"] = 0.1
    assert fields(rejection(data, "stretch")) == {"stage": 1, "leg": 0, "segment": 0}


def test_parts_are_checked_without_the_rest():
    data = stored("disc_pieces")
    checker = PartChecker(data)
    one_piece = {"pieces": data["pieces"][1:2]}
    checker.check_legs(one_piece, [])
    segments(one_piece)[0]["Lambda"] = 0.1
    with pytest.raises(Rejected) as caught:
        checker.check_legs(one_piece, [])
    assert fields(caught.value) == {"piece": 0, "segment": 0}


def test_a_counterexample_is_checked_on_its_own():
    data = stored("vanderpol_verdicts")
    name = with_verdict(data, "violated")
    checker = PartChecker(data)
    checker.check_counterexample(name, data["verdicts"][name])
    with pytest.raises(Rejected) as caught:
        checker.check_counterexample(name, data["verdicts"][name] | {"time": "0"})
    assert fields(caught.value) == {"counterexample": name}
