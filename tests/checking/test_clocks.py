"""Exact values: the rule 'clocks', equal irrational times, and an urgent guard on the edge of an invariant."""

from decimal import Decimal

import pytest
from hand_stages import accepted, certificate, finish, first, leave, link, plain, refused, resting, stage
from hypothesis import given
from hypothesis import strategies as st
from mpmath import mp

from clrt_checker.problem.scope import Scope
from clrt_checker.report.wording import sentences
from clrt_checker.verify import verify

ENDS = "the end of a run in mode 'a': it may happen"
NAMES = {"w": ("sqrt(3)",), "T": ("2*pi/w",)}


def ticking(invariant="x <= 1", reset="0", **model):
    """x is a clock that is set back at t = 1, and gets to 1 again at the horizon."""
    before = leave(stage("a", [0, 1], [[0]], delta=1e-10, clocks=[0]), 0, link(1, []), moment="last")
    after = finish(stage("a", [1, 2], [[0]], phase=1, clocks=[0]))
    jump = {"at": "1", "reset": {"x": reset}}
    usual = {"initial": {"x": "0"}, "modes": {"a": {"invariant": invariant}}, "jump": [jump]}
    return certificate(usual | model, [before, after]) | {"version": 3}


@pytest.mark.parametrize("invariant", ["x <= 1", "2*x - 1 <= 1", "-x >= -1", "x <= 1 and t <= 2", "x + pi <= pi + 1"])
@pytest.mark.parametrize("reset", ["0", "x - 1", "t - x"])
def test_clocks_keep_runs_from_ending_at_their_instant(invariant, reset):
    summary = accepted(ticking(invariant, reset))
    assert summary["may_end"] == [] and "clocks" in summary["modules"]


@pytest.mark.parametrize("index", [0, 1])
def test_clocks_are_needed_for_that(index):
    data = ticking()
    data["stages"][index]["clocks"] = []
    refused(data, "watch", ENDS)


@pytest.mark.parametrize("invariant", ["x <= 1 - 1e-30", "x^2 <= 1", "x >= 1", "x + 0*log(-1) <= 1", "x*x <= 1"])
def test_clocks_tie_only_a_multiple_of_the_time_that_is_left(invariant):
    refused(ticking(invariant), "watch", ENDS)


def test_clocks_follow_their_start_and_their_resets_exactly():
    refused(ticking(initial={"x": "1e-30"}), "watch", ENDS)
    refused(ticking(reset="1e-30"), "watch", ENDS)
    refused(ticking(dynamics={"x": "1 + 1e-30"}), "watch", ENDS)


def test_clocks_have_one_value_and_one_rational_rate():
    refused(ticking(initial={"x": ["0", "1e-30"]}), "clocks", "may enter with any value")
    refused(ticking(reset="1e-30*u", inputs={"u": ["0", "1"]}), "clocks", "may enter with any value")
    refused(ticking(dynamics={"x": "1 + 1e-30*x"}), "clocks", "is not one rational number")
    data = ticking()
    data["stages"][0]["clocks"] = [1]
    refused(data, "clocks", "may enter with any value")
    del data["stages"][0]["clocks"]
    data["model"]["jump"][0]["reset"] = {"x": "x - 1"}
    refused(data, "clocks", "may enter with any value")
    data = ticking()
    data["model"]["modes"]["b"] = {"dynamics": {"x": "1 + 1e-30"}}
    data["stages"][1]["modes"] = ["a", "b"]
    refused(data, "clocks", "is not one rational number")


def test_clocks_need_links_that_agree():
    data = ticking()
    data["model"]["jump"].append({"when": "t >= 1", "optional": True, "reset": {"x": "x - 1 + 1e-30"}})
    leave(data["stages"][0], 1, link(1, []))
    refused(data, "clocks", "different values")
    data["model"]["jump"][1]["reset"] = {"x": "0"}
    refused(data, "clocks", "at a time that is not known")
    data = ticking()
    data["stages"].append(data["stages"][1])
    refused(data, "clocks", "stage 2: rule 'clocks' fails: no link")


def test_clocks_do_not_outlast_a_return_that_takes_time_off():
    """x = t up to the first return, and not after it."""
    jump = {"when": "x >= 1", "to": "b"}
    before = leave(stage("a", [0, 1.5], [[0]], delta=1e-10, clocks=[0]), 0, link(1, []), returns=True)
    data = certificate({"horizon": "inf", "initial": {"x": "0"}, "jump": [jump]}, [before, before | {"exits": []}])
    refused(data | {"version": 3, "span": "3", "restart": "0.5"}, "clocks", "may enter with any value")


def test_clocks_need_format_3():
    refused(ticking() | {"version": 2}, "format", "'clocks' needs format 3")
    refused(resting() | {"version": 1}, "format", "needs format 2")


def on_the_edge(guard, **keys):
    jump = {"from": "a", "to": "b", "when": guard} | keys
    model = {"modes": {"a": {"invariant": "x <= 1"}}, "jump": [jump]}
    before = leave(first([0, 1.25]), 0, link(1, states=3, surface=0, slide=[1, 1]), during=[0.5, 1])
    after = stage("b", [0, 1], [[1, 0], [0.9, -0.1], [1.1, 0.1]], pace="due", jumps=1)
    leave(leave(before, "end", during=[0, 0.5]), "end", during=[0.5, 1])
    return certificate(model, [leave(before, 0, during=[0, 0.5]), finish(after)])


@pytest.mark.parametrize("guard", ["x > 1", "1 < x", "x > 1 and t > 0.5", "x > 1 or t > 9"])
def test_an_urgent_guard_beyond_the_invariant_lets_no_run_end(guard):
    assert accepted(on_the_edge(guard))["may_end"] == []


@pytest.mark.parametrize("guard", ["x > 1 and t > 0.9", "x > 1 and t < 0.9"])
def test_an_urgent_guard_that_may_fail_there_does(guard):
    refused(on_the_edge(guard), "watch", ENDS)


def test_an_optional_guard_beyond_the_invariant_is_never_open():
    refused(on_the_edge("x > 1", optional=True), "watch", ENDS)


@pytest.mark.parametrize(
    ("first_text", "second_text", "are_equal"),
    [
        ("2*pi", "pi + pi", True),
        ("T/2", "pi/w", True),
        ("pi/(2*w)", "T/4", True),
        ("w*pi*6", "2*pi*(3*w)", True),
        ("exp(2*pi)", "exp(pi*2)", True),
        ("2*pi", "2*pi + 1e-100", False),
        ("pi/w", "w/pi", False),
        ("sin(pi/7)", "cos(pi/7)", False),
        ("(1 + pi)*w", "(2 + pi)*w", False),
        ("pi - pi + 1", "1", False),
    ],
)
def test_equal_forms(first_text, second_text, are_equal):
    scope = Scope([], NAMES)
    assert (scope.real(first_text) == scope.real(second_text)) == are_equal


def test_a_form_that_would_be_huge_is_given_up():
    named = {"a0": ("pi/4",)} | {f"a{i + 1}": (f"sin(a{i})*cos(a{i}) + 1",) for i in range(60)}
    scope = Scope([], named)
    assert scope.real("a60") == scope.real("a60") != scope.real("a59")


LEAVES = st.sampled_from(["pi", "2", "0.5", "sqrt(2)"])
TEXTS = st.recursive(
    LEAVES, lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner), max_leaves=3
)


@pytest.mark.soundness
@given(st.lists(TEXTS, min_size=12, max_size=12))
def test_constants_with_one_form_have_one_value(texts):
    values = {}
    with mp.workdps(50):
        for text in texts:
            value = eval(text.replace("0.5", "mpf(0.5)"), {"pi": +mp.pi, "sqrt": mp.sqrt, "mpf": mp.mpf})
            assert abs(values.setdefault(Scope([], {}).real(text), value) - value) < 1e-40


def test_no_periodic_jump_is_due_at_the_horizon():
    def theorem(horizon, period):
        at_once = stage("a", [0, 1], [[0.1, 0.1], [0, 0], [0, 0]], delta=1e-10, pace="due")
        leave(at_once, 0, link(1, states=3), moment="last")
        after = stage("a", [0, 1], [[0.1, 0.1], [0, 0], [3.141592653589793, 0]], pace="due", phase=1)
        return verify(certificate({"horizon": horizon, "jump": [{"every": period}]}, [at_once, finish(after)]))

    found = theorem("pi", "2*pi/2")
    assert found.summary()["exact_time"] == ["0", "pi"]
    text = " ".join(sentences(found))
    assert "every 2*pi/2 while t < pi" in text and "At t = pi, with no periodic jump at that time," in text
    assert "no periodic jump" not in " ".join(sentences(theorem("pi", "4")))
    refused(plain(horizon="pi", jump=[{"every": "3*atan(sqrt(3))"}]), "format", "too close to the horizon")


def test_a_function_of_a_clock_ties_no_row():
    """It is undefined on the runs, though not where the clock is 0."""
    refused(ticking("x + 0*log(1 - t) <= 1"), "watch", ENDS)


def test_a_constant_keeps_a_short_form():
    long = " + ".join(f"sin({k})" for k in range(1, 40))
    assert len(Scope([], {}).real(long).form) == 2


def test_a_long_decimal_is_spelt_in_full():
    tiny = Scope([], {}).real("2 - ((1/2)^1000)^6")
    assert Decimal(tiny.spelling).as_integer_ratio() == tiny.low.as_integer_ratio()
