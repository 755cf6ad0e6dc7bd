"""The rules of docs/temporal.md: reading a formula, its sets of times, and certificates that prove or refute one."""

import copy
import random
from fractions import Fraction
from math import inf, nan

import hand_stages
import pytest
import random_formulas
from hand_zonotopes import certificate, enter, finish, flow, program, ramp, reach, start, track
from samples import rejection, stored

from clrt_checker.cost.work import Meter
from clrt_checker.errors import Rejected
from clrt_checker.problem.model import Model, Span
from clrt_checker.problem.statement import statement_of
from clrt_checker.rules.temporal.claims import Timeline
from clrt_checker.rules.temporal.formula import negated
from clrt_checker.rules.temporal.times import Calculus
from clrt_checker.verify import verify


def model_with(formula, version=3, **keys):
    own = {key: keys.pop(key) for key in ["period"] if key in keys}
    data = {"horizon": "20", "dynamics": {"x": "1", "y": "1"}, "initial": {"x": ["0", "0"], "y": ["0", "0"]}}
    return Model(data | {"property": [{"name": "p", "formula": formula} | own]} | keys, version=version)


def claim_of(formula, **keys):
    return model_with(formula, **keys).properties[0]


@pytest.mark.parametrize(
    ("short", "bracketed"),
    [
        ("not x > 0 and always[0,1] y > 0", "(x <= 0) and (always[0, 1](y > 0))"),
        ("always[0,1] x > 0 or y > 0 and x > 1", "(always[0,1](x > 0)) or ((y > 0) and (x > 1))"),
        ("x > 0 or y > 0 implies eventually[1/2,1] x > 1", "(x <= 0 and y <= 0) or eventually[0.5,1](x > 1)"),
        ("x > 0 until[0,1] y > 0 and x < 1", "((x > 0) until[0,1] (y > 0)) and (x < 1)"),
        ("not always[0,1] eventually[2,3] (x + 1)*2 >= y", "eventually[0,1](always[2,3]((x + 1)*2 < y))"),
    ],
)
def test_precedence_and_negation(short, bracketed):
    assert claim_of(short).tree == claim_of(bracketed).tree


def test_an_operators_word_may_be_a_name():
    parameters = {name: ["1", "1"] for name in ("always", "not", "implies", "until")}
    tree = claim_of("always[0, 1](not + always > implies*until)", parameters=parameters).tree
    assert (tree.op, tree.conditions) == ("always", ["not + always > implies * until"])


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("always[0, 1](x > 0)", {"version": 2}),
        ("always[0, 1](x > 0)", {"horizon": "inf"}),
        ("always[0, 1](x > 0)", {"horizon": ["pi", "20"]}),
        ("always[0, 15] eventually[0, 5.1](x > 0)", {}),
        ("always[0, 15](x > 0)", {"horizon": ["6", "20"]}),
        ("always[0, 1](x > 0)", {"horizon": hand_stages.vague("1")}),
        ("always[2, 1](x > 0)", {}),
        ("always[-1, 1](x > 0)", {}),
        ("always[0, pi](x > 0)", {}),
        ("always[0, x](x > 0)", {}),
        ("always[0, 1", {}),
        (f"always[0, {'(' * 25}1{')' * 25}](x > 0)", {}),
        ("always[0, 1](x > 0", {}),
        ("always[0, 1](x > 0))", {}),
        ("always[0, 1](x)", {}),
        ("x > 0 implies y > 0 implies x > 1", {}),
        ("x > 0 until[0,1] y > 0 until[0,1] x > 1", {}),
        ("not " * 101 + "x > 0", {}),
        ("always[0, 1.5](x > 0)", {"period": "1"}),
        ("always[0, 1](x > 0)", {"period": "0"}),
        ("always[0, 1](x > 0)", {"period": "-1"}),
    ],
)
def test_a_formula_that_has_no_meaning_is_rejected(formula, keys):
    with pytest.raises(Rejected) as caught:
        model_with(formula, **keys)
    assert caught.value.rule == "format"


def test_a_formula_and_its_period_are_part_of_the_statement():
    forms = [("always[0, 1](x > 0)", {}), ("always[0, 2](x > 0)", {}), ("always[0, 1](x > 0)", {"period": "1"})]
    first, *others = (statement_of(model_with(formula, **keys)) for formula, keys in forms)
    assert first == statement_of(model_with("always[0,1] (x>0)")) and first not in others


def truths_of(condition, signals):
    """The truth of a condition in x > 0 and y > 0 at each time."""
    values = ({"x": 2 * x - 1, "y": 2 * y - 1} for x, y in zip(*signals.values(), strict=True))
    return [eval(condition, {}, one) for one in values]


@pytest.mark.parametrize("is_dense", [False, True], ids=["discrete", "dense"])
def test_the_sets_of_times_agree_with_the_definitions(is_dense):
    """In dense time, a verdict that hangs on the instant at which a signal changes may be left open."""
    rng = random.Random(1)
    decided = 0
    for _ in range(1000):
        tree = random_formulas.formula(rng, ["x > 0", "y > 0"], rng.randint(1, 3))
        signals = {atom: [rng.random() < 0.5] for atom in ("x > 0", "y > 0")}
        for truths in signals.values():
            while len(truths) < 21:
                truths.append(truths[-1] ^ (rng.random() < 0.4))
        claim = claim_of(random_formulas.text(tree), **{} if is_dense else {"period": "1"})
        found = []
        for formula in (claim.tree, negated(claim.tree)):
            spans = {one: random_formulas.closed_spans(truths_of(one, signals), is_dense) for one in formula.conditions}
            known = {one: [Span(*span) for span in own] for one, own in spans.items()}
            found.append(Calculus(claim.period, Meter(inf)).holds_at_start(formula, known))
        truth = random_formulas.holds(tree, signals, is_dense=is_dense)
        assert not found[truth], (random_formulas.text(tree), signals)
        decided += found[not truth]
    assert decided >= (900 if is_dense else 1000)


def test_a_span_between_the_times_of_a_period_says_nothing():
    tree = claim_of("eventually[0, 2](x > 0)").tree
    for low, high, holds in (("0.1", "0.9", False), ("0.9", "1", True), ("2", "2.5", True), ("2.1", "3", False)):
        known = {"x > 0": [Span(Fraction(low), Fraction(high))]}
        assert Calculus(Fraction(1), Meter(inf)).holds_at_start(tree, known) == holds


@pytest.mark.parametrize(
    ("formula", "doubts", "holds"),
    [
        ("always[1, 2](x > 0)", [(3.0, 3.99), (5.01, 9.0)], True),
        ("always[1, 2](x > 0)", [(3.0, 4.0)], False),
        ("always[1, 2](x > 0)", [(5.0, 6.0)], False),
        ("always[1, 2](x > 0)", [(4.5, 4.5)], False),
        ("always[1, 2](x > 0)", [(3.0, 4.5), (3.1, 3.2)], False),
        ("always[1, 2](x > 0)", [(1.0, 2.0), (3.1, 3.2)], True),
        ("eventually[0, 2](x > 0)", [(3.0, 4.0), (4.0, inf)], False),
        ("eventually[0, 2](x > 0)", [(4.01, inf), (3.0, 4.0)], True),
    ],
)
def test_a_condition_is_sure_only_away_from_each_doubt(formula, doubts, holds):
    timeline = Timeline(claim_of(formula, horizon=["3", "20"]), 0.5)
    for times in doubts:
        timeline.note(1, "x > 0", 0.5 if times[0] < 4 else nan, times)
    timeline.note(1, "x > 0", 0.51, (0.0, 9.0))
    timeline.check(0, Meter(inf))
    try:
        timeline.check(1, Meter(inf))
    except Rejected as error:
        assert not holds and error.rule == "formula"
    else:
        assert holds


QUARTERS = start(), enter(), flow(0.25), flow(0.25), flow(0.25), reach(0.251)


def proving(formula, *outputs, margin=0.01, **model):
    """x = t + c for c in [0, 0.125], in four steps."""
    data = ramp(*QUARTERS, watched=program(*outputs), property=[{"name": "p", "formula": formula}], **model)
    return data | {"margins": {"p": margin}}


@pytest.mark.parametrize(
    ("formula", "outputs", "holds"),
    [
        ("eventually[0, 0.6] always[0, 0.3](x > 0.45)", ["x - 0.45"], True),
        ("eventually[0, 0.4] always[0, 0.3](x > 0.45)", ["x - 0.45"], False),
        ("x < 0.95 until[0.1, 0.6] x > 0.45", ["0.95 - x", "x - 0.45"], True),
        ("x < 0.5 until[0.1, 0.6] x > 0.45", ["0.5 - x", "x - 0.45"], False),
        ("always[0, 0.4](x > 0.4 implies eventually[0, 0.3](x > 0.45))", ["0.4 - x", "x - 0.45"], True),
        ("always[0, 0.4](x > 0.3 implies eventually[0, 0.1](x > 0.45))", ["0.3 - x", "x - 0.45"], False),
    ],
)
def test_a_formula_is_proved_from_the_margins_on_the_segments(formula, outputs, holds):
    data = proving(formula, *outputs)
    assert verify(data).margins["p"] == 0.01 if holds else rejection(data, "formula").property == "p"


def test_the_margin_is_stated_and_checked():
    data = proving("always[0, 1](x < 1.2)", "1.2 - x", margin=0.07)
    assert verify(data).margins == {"p": 0.07}
    rejection(data | {"margins": {"p": 0.08}}, "formula")
    for margin in (0, -1, nan, -inf, inf):
        with pytest.raises(Rejected):
            verify(proving("always[0, 1](x < 1)", "1 - x", margin=margin))
    rejection(data | {"margins": {}}, "format")
    rejection(data | {"margins": {"p": 0.07, "q": 1}}, "format")
    with pytest.raises(Rejected):
        verify(proving("always[0, 1](x < 1)", "1.2 - x"))


def test_each_cell_must_satisfy_the_formula_but_each_in_its_own_way():
    def in_halves(formula, *outputs):
        tracks = [track(start(), enter(), reach(1.001)), finish(0, 2)]
        model = {"dynamics": {"x": "0"}, "initial": {"x": ["0", "1"]}, "property": [{"name": "p", "formula": formula}]}
        data = certificate(model, {"default": program("0")}, tracks, program(*outputs)) | {"margins": {"p": 0.01}}
        return data, data | {"cells": [{"cell": [[0, side]], "tracks": tracks} for side in (0, 1)]}

    whole, halves = in_halves("always[0, 1](x < 0.6) or always[0, 1](x > 0.4)", "0.6 - x", "x - 0.4")
    rejection(whole, "formula")
    assert verify(halves).verdicts["p"]["verdict"] == "proved"
    for formula, output, failing in (("x < 0.6", "0.6 - x", 1), ("x > 0.4", "x - 0.4", 0)):
        assert rejection(in_halves(formula, output)[1], "formula").piece == failing


@pytest.mark.parametrize(("window", "holds"), [("0, 0.2", True), ("0.9, 1", False)])
def test_no_condition_holds_after_a_run_has_ended(window, holds):
    modes = {"default": {"invariant": "x <= 0.6"}}
    data = proving(f"eventually[{window}](x > -1)", "x - 0.6", "x + 1", rows=1, modes=modes)
    assert verify(data).summary()["may_end"] if holds else rejection(data, "formula")


def test_a_tube_that_ends_early_proves_only_a_formula_that_is_over_by_then():
    assert verify(proving("always[0, 0.4](x < 1.2)", "1.2 - x") | {"until": "0.5"}).margins
    with pytest.raises(Rejected):
        verify(proving("always[0, 0.6](x < 1.2)", "1.2 - x") | {"until": "0.5"})


def test_stages_prove_no_formula():
    data = hand_stages.claim(hand_stages.plain(), formula="x > 99") | {"version": 3}
    rejection(data, "formula")
    assert verify(data | {"verdicts": {"p": {"verdict": "unknown"}}}).summary()["complete"]


def forged_counterexample(change):
    data = stored("kicked_lag")
    change(data["verdicts"]["recovers fast"], data["model"]["property"][1])
    return data


def test_the_stored_counterexample_has_facts():
    verdict = verify(stored("kicked_lag")).verdicts["recovers fast"]
    assert verdict["verdict"] == "violated" and len(verdict["run"]["facts"]) == 2


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (lambda verdict, _: verdict["run"].pop("facts"), "format"),
        (lambda verdict, _: verdict["run"]["facts"].clear(), "format"),
        (lambda verdict, _: verdict["run"]["facts"][0].pop("during"), "format"),
        (lambda verdict, _: verdict["run"]["facts"][0].update(condition=-1), "format"),
        (lambda verdict, _: verdict["run"]["facts"][0].update(condition=0.0), "format"),
        (lambda verdict, _: verdict["run"]["facts"].pop(0), "formula"),
        (lambda verdict, _: verdict["run"]["facts"][0].update(condition=2), "format"),
        (lambda verdict, _: verdict["run"]["facts"][0]["during"].__setitem__(0, "-0.1"), "formula"),
        (lambda verdict, _: verdict["run"]["facts"][0]["during"].__setitem__(1, "99"), "formula"),
        (lambda verdict, _: verdict["run"]["facts"].append({"condition": 0, "during": ["0.2", "0.1"]}), "formula"),
        (lambda verdict, _: verdict["run"]["facts"].append({"condition": 0, "during": ["0.1", "0.2"]}), "property"),
        (lambda verdict, _: verdict.update(time="0.5"), "counterexample"),
        (lambda verdict, _: verdict.update(earliest="0"), "format"),
        (lambda _, claim: claim.update(formula=claim["formula"].replace("0.5]", "1.9]")), "formula"),
        (lambda _, claim: claim.update(formula=claim["formula"].replace("x < 0.3", "x < 1.3")), "property"),
        (lambda _, claim: claim.pop("formula") and claim.update(always="x < 9"), "format"),
    ],
)
def test_a_forged_counterexample_is_rejected(change, rule):
    rejection(forged_counterexample(change), rule)


def test_the_checker_reads_no_notation():
    data = stored("kicked_lag")
    assert verify(copy.deepcopy(data) | {"model": data["model"] | {"notation": "anything"}}).margins


def test_notation_needs_format_3():
    data = stored("ring_sector")
    rejection(data | {"model": data["model"] | {"notation": "anything"}}, "format")
