"""Reading a graph of stages: its model, its limits, its price, and witnesses that no rule would read."""

import copy
import tomllib
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hand_stages import accepted, claim, crossing, exit_of, in_two, leave, link_of, plain, refused, timed, vague, window
from samples import STAGED, by_hand, stored

from clrt_checker.cost import work
from clrt_checker.errors import Rejected
from clrt_checker.format.model_file import read_model
from clrt_checker.problem.model import Model
from clrt_checker.rules.hybrid import automaton, constraints, guards, patches
from clrt_checker.rules.hybrid import verify as verifying
from clrt_checker.rules.hybrid.constraints import ANY, NEGATIVE, POSITIVE, ZERO, Sign, all_of, any_of, deduced, may_hold
from clrt_checker.verify import verify


@pytest.mark.parametrize("name", STAGED)
def test_stored_graphs_are_valid(name):
    model = STAGED[name].with_name(f"{name}.toml")
    theorem = verify(stored(name), read_model(str(model)))
    assert theorem.complete and theorem.work < work.MAX_WORK / 100
    assert tomllib.loads(model.read_text())["name"] == theorem.model.name


@pytest.mark.parametrize(
    "change",
    [
        {"from": "c"}, {"to": "c"}, {"at": "1.5"}, {"reset": {"x": "x/3"}}, {"optional": True},
        {"max_jumps": "5"}, {"initial_mode": "b"}, {"jump": []},
        {"modes": {"a": {}, "b": {"invariant": "x < 9"}, "c": {}}},
        {"modes": {"a": {}, "b": {}, "c": {"dynamics": {"x": "2"}}}},
        {"property": [{"name": "p", "eventually": "x < 9"}]},
        {"property": [{"name": "p", "always": "x < 9", "mode": "a"}]},
    ],
)  # fmt: skip
def test_model_differs(change):
    data = claim(timed(), always="x < 9")
    mine = copy.deepcopy(data["model"])
    (mine["jump"][0] if change.keys() <= {"from", "to", "at", "reset", "optional"} else mine).update(change)
    with pytest.raises(Rejected, match="differ in their"):
        verify(data, Model(mine))


def test_model_differs_in_a_guard():
    mine = crossing()["model"]
    verify(crossing(), Model(mine))
    mine["jump"][0]["when"] = "x > 1"
    with pytest.raises(Rejected, match="differ in their jumps"):
        verify(crossing(), Model(mine))


NESTED = reduce(lambda inner, _: f"({inner} and x > 1 or x > 2)", range(240), "x > 3")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"jump": [{"to": "d", "at": "1"}]}, "names no mode"),
        ({"jump": [{"at": "1", "reset": {"t": "0"}}]}, "no variable"),
        ({"jump": [{"every": "0"}]}, "not positive"),
        ({"jump": [{"every": "1e-400"}]}, "over 9 instants"),
        ({"jump": [{"every": "0.5"}] * 6}, "over 20 times"),
        ({"jump": [{"at": "-1"}]}, "before the start"),
        ({"jump": [{"at": "pi/2"}, {"at": "1.5*atan(sqrt(3))"}]}, "cannot be put in order"),
        ({"jump": [{"at": "sqrt(4)"}]}, "cannot be put in order"),
        ({"jump": [{"every": "sqrt(1)"}]}, "too close to the horizon"),
        ({"jump": [{"every": vague("1e-9")}]}, "not positive"),
        ({"jump": [{"at": vague(1)}, {"at": "1.0001"}]}, "cannot be put in order"),
        ({"jump": [{"at": vague(1)}, {"at": "0.9999"}]}, "cannot be put in order"),
        ({"jump": [{"at": "2.0001"}], "horizon": vague(2)}, "cannot be put in order"),
        ({"jump": [{"every": "2.0001"}], "horizon": vague(2)}, "too close to the horizon"),
        ({"max_jumps": "1e20*sqrt(2)"}, "whole number"),
        ({"jump": [{"when": "x"}]}, "is no condition"),
        ({"jump": [{"when": "x > u"}], "inputs": {"u": ["8", "9"]}}, "uses an input"),
        ({"jump": [{"when": NESTED}]}, "nested too deeply"),
        ({"jump": [{"when": f"x >= {level}"} for level in range(3, 1000, 2)]}, "over 490 inequalities"),
        ({"max_jumps": "0.5"}, "whole number"),
        ({"max_jumps": "-1"}, "whole number"),
        ({"modes": {"c": {"dynamics": {"y": "1"}}}}, "'states' must list"),
        ({"initial_mode": "d"}, "must name a mode"),
        ({"property": [{"name": "p", "always": "x < 9", "mode": "d"}]}, "names no mode"),
    ],
)
def test_format_of_the_model(model, words, monkeypatch):
    monkeypatch.setattr(automaton, "MAX_INSTANTS", 9)
    monkeypatch.setattr(automaton, "MAX_DUE", 20)
    monkeypatch.setattr(guards, "MAX_ROWS", 490)
    refused(plain(**model), "format", words)


def test_format_each_mode_has_all_equations():
    data = plain(modes={"c": {"dynamics": {"y": "1"}}}) | {"states": ["x", "y"]}
    refused(data, "format", "lacks an equation")


def test_format_a_hybrid_model_needs_stages():
    data = by_hand("1", ("0", "1"), "1", enclosure=9) | {"version": 2}
    data["model"]["jump"] = [{"at": "0.5", "reset": {"x": "1e99"}}]
    refused(data, "format", "go with 'stages'")


def test_instants():
    model = Model(plain(jump=[{"every": "0.75"}, {"at": ["3", "2", "1.5"]}], horizon=["0", "2"])["model"])
    found = automaton.instants_of(model, model.horizon.last, [])
    expected = [(0, (0,)), (Fraction(3, 4), (0,)), (Fraction(3, 2), (0, 1)), (2, (1,)), (2, ())]
    assert [(instant.time.low, instant.due) for instant in found] == expected


def test_instants_that_are_no_decimals_are_enclosed():
    model = Model(plain(jump=[{"every": "sqrt(0.25)"}], horizon=["sqrt(1)", "2.2"])["model"])
    for count, (time, _) in enumerate(automaton.instants_of(model, model.horizon.last, [])[:-1]):
        assert time.low == model.horizon.low + count * model.jumps[0].every.low < 1 + Fraction(count, 2)
        assert time.high == model.horizon.first.high + count * model.jumps[0].every.high


PLACE = {"segment": 0, "moment": "during", "mode": "a"}
PROOF = PLACE | {"property": "p", "proof": {}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"modes": ["d"]}, "names no mode"),
        ({"phase": 1}, "names no instant"),
        ({"ball": [1]}, "wrong axes"),
        ({"forward": {}}, "only a given pace"),
        ({"met": ["p"]}, "'met' names no"),
        ({"meetings": [{"segment": 0, "at": 0, "property": "p"}]}, "no claimed property"),
        ({"meetings": [{"segment": 1, "at": 0, "property": "p"}]}, "'meetings' has no place"),
        ({"meetings": [{"segment": 0, "at": 1.5, "property": "p"}]}, "not within its segment"),
        ({"proofs": [PROOF, PROOF]}, "given twice"),
        ({"proofs": [PROOF | {"mode": "b"}]}, "a proof has no place"),
        ({"proofs": [PROOF | {"property": "q"}]}, "a proof has no place"),
        ({"proofs": [PROOF | {"moment": "entry"}], "calm": True}, "a proof has no place"),
        ({"proofs": [PROOF | {"proof": {"sums": [[1, 1, 0, 0, 0]]}}]}, "no row of its objective"),
        ({"proofs": [PROOF | {"proof": {"sums": [[0, 0, 0, 0, 0]]}}]}, "has no weight"),
        ({"exits": [PLACE | {"mode": "d", "event": "tick", "bounds": []}]}, "a mode that the stage lacks"),
        ({"kinks": [{"segment": 0, "modes": {"b": []}}]}, "a mode that the stage lacks"),
        ({"kinks": [{"segment": 0, "properties": {"q": []}}]}, "no claimed property"),
        ({"kinks": [{"segment": 0, "modes": {"a": []}}] * 2}, "given twice"),
    ],
)
def test_format_of_a_stage(keys, words):
    data = claim(plain(), always="x < 9")
    data["stages"][0] |= keys
    refused(data, "format", words)


def test_format_of_a_stages_legs():
    def refused_with(words, keys=None, **inner):
        data = plain()
        leg = data["stages"][0]["legs"][0]
        leg |= keys or {}
        leg["end"] |= inner.get("end", {})
        leg["segments"][0]["witness"] |= inner.get("witness", {})
        refused(data, "format", words)

    refused_with("no cell", {"cell": [[0, 0]]})
    refused_with("final bounds", end={"bounds": [[0, 0]], "witness": [[[0], [0]]]})
    refused_with("wrong axes", {"absorbed": {"frame": [], "weights": [], "degree": 0, "center": []}})
    refused_with("belong to the stage", witness={"properties": {"p": [0]}})
    refused_with("has no place in this leg", witness={"kinks": []})


@pytest.mark.parametrize("keys", [{"event": 0}, {"event": "onward"}, {"event": "end", "moment": "last"}])
def test_format_an_exit_that_no_event_has(keys):
    data = plain()
    data["stages"][0]["exits"].append(PLACE | {"event": "end"} | keys)
    refused(data, "format", "no event has the exit")


def test_format_of_an_exit():
    for keys, words in [({"proof": {}}, "at most one of"), ({"proofs": [{}] * 3}, "more proofs")]:
        exit_of(data := plain()).update(keys)
        refused(data, "format", words)
    leave((data := plain())["stages"][0], "end", bounds=[[0, 0]])
    refused(data, "format", "go with the last instant")
    del exit_of(data := plain())["bounds"]
    exit_of(data)["ends"] = True
    refused(data, "format", "go with the last instant")


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"to": 2}, "names no stage"), ({"calm": {}}, "only a link to a calm"), ({"conditions": [{}]}, "more proofs")]
    + [
        ({key: value}, "dependency")
        for key, value in [("frame", []), ("inside", []), ("slide", []), ("on_surface", {})]
    ],
)
def test_format_of_a_link(keys, words):
    link_of(data := in_two()).update(keys)
    refused(data, "format", words)


def test_limits_on_memory(monkeypatch):
    data = claim(crossing(), always="x < 9")
    data["stages"][0]["proofs"] = [PROOF | {"proof": {"sums": [[0, 1, 0, 0, 0, 0]] * 200}}]
    monkeypatch.setattr(constraints, "MAX_COEFFICIENTS", 1000)
    refused(data, "format", "a proof is too much work")
    data = plain()
    data["starts"] = [data["starts"][0] | {"cell": [[0, side]]} for side in (0, 1)]
    monkeypatch.setattr(patches, "MAX_HALVED", 1)
    refused(data, "format", "a cell is too much work")


def test_limits_on_the_start():
    names = [f"x{i}" for i in range(6)]
    data = plain(dynamics=dict.fromkeys(names, "1"), initial={name: ["0", "1"] for name in names})
    refused(data | {"degree": 24}, "format", "monomials")
    data["model"]["initial"]["x0"] = ["0", "+".join(f"sin({k}*x1)" for k in range(2, 800))]
    refused(data | {"degree": 8}, "format", "the start needs over")


def test_limits_count_the_resets_of_a_mode_with_kinks():
    """Those are on no tape of the guards."""
    data = timed()
    data["model"]["modes"]["a"] = {"invariant": "sin(abs(x + 1)) < 9"}
    data["model"]["jump"][0]["reset"] = {"x": " + ".join(f"{k}*x" for k in range(2, 1500))}
    leg = data["stages"][0]["legs"][0]
    leg["grades"] = [1] * 4
    leg["segments"][0]["witness"] |= {"degree": 8, "orders": [8, 1, 2]}
    refused(data, "format", "one segment needs over")


def many_inequalities(data):
    guard = " or ".join(f"x > {k} and x < {k + 1}" for k in range(9, 600, 2))
    data["model"]["jump"].append({"from": "a", "to": "c", "when": guard, "optional": True})


def long_fractions(data):
    data["stages"][0]["legs"][0]["segments"][0]["witness"]["orders"] = [24, 1, 2]
    for k in range(20):
        leave(data["stages"][0], "end", during=[k * 5e-324, (k + 1) * 5e-324 if k < 19 else 1])


@pytest.mark.parametrize("burden", [many_inequalities, long_fractions])
def test_work_is_counted_before_it_is_begun(burden, monkeypatch):
    data = window()
    assert verify(data).work < 1
    burden(data)
    monkeypatch.setattr(verifying, "check_graph", lambda *_: pytest.fail("the work was begun"))
    with pytest.raises(Rejected, match="--max-work lifts it"):
        verify(data, max_work=5)


def test_deduction_drops_no_sign_that_a_solution_has():
    rng = np.random.default_rng(0)

    def formula(depth):
        if depth == 0:
            return Sign(int(rng.integers(3)), int(rng.integers(1, ANY)))
        return (all_of if rng.random() < 0.6 else any_of)(formula(depth - 1), formula(int(rng.integers(depth))))

    single = (NEGATIVE, ZERO, POSITIVE)
    for _ in range(200):
        fact, known = formula(3), tuple(rng.choice([ANY, ANY, NEGATIVE, POSITIVE], 3).tolist())
        left = deduced(fact, known)
        for signs in ([a, b, c] for a in single for b in single for c in single):
            if all(np.bitwise_and(signs, known)) and may_hold(fact, signs):
                assert left and all(np.bitwise_and(signs, left))
                assert not may_hold(constraints.negation(fact), signs)


def test_stand_ins_of_guards_are_checked():
    data = plain(jump=[{"to": "b", "when": "abs(x - 3)^3 > 20"}])
    refused(data, "kink", "does not hold")
    data["stages"][0]["kinks"] = [{"segment": 0, "modes": {"a": [[0, 0, -1e-9, 1e-9]]}}]
    refused(data, "watch", "it may happen")
    data["model"]["jump"][0]["when"] = "abs(x - 3)^3 > 99"
    accepted(data)


def test_format_a_model_has_variables_and_says_where_it_starts():
    data = plain()
    del data["model"]["initial_mode"]
    refused(data, "format", "must name a mode")
    refused(plain(dynamics={}) | {"states": ["x"]}, "format", "from 1 to 600 variables")
