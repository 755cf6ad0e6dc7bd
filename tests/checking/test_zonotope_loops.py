"""Tracks that need not be followed: by exact signs, at the limit on jumps, and in a loop that takes no time."""

import pytest
from hand_zonotopes import certificate, enter, finish, merge, program, reach, start, take, track
from samples import rejection

from clrt_checker.verify import verify

STILL = {"dynamics": {"x": "0"}}
OPEN = {"when": "x > -1", "optional": True}


def automaton(jumps, tracks, rows=("x + 1",), resets=(), **model):
    """x rests in each of the modes a, b and c."""
    model = {"initial_mode": "a", "modes": dict.fromkeys("abc", STILL), "jump": jumps} | model
    programs = {"resets": {str(index): program(value) for index, value in dict(resets).items()}}
    return certificate(model, dict.fromkeys("abc", program("0")), tracks, program(*rows), len(rows), **programs)


def resting(value, guard, row):
    """The jump is not followed."""
    tracks = [track(start(), enter(), reach(1.001)), finish(0, 2)]
    return automaton([{"to": "b", "when": guard}], tracks, [row], initial={"x": value})


def test_a_start_gives_an_exact_sign():
    verify(resting("0.1", "x > 0.1", "x - 0.1"))
    verify(resting("0.1", "x < 0.1", "0.3 - 3*x"))
    rejection(resting("0.1", "x >= 0.1", "x - 0.1"), "events")
    rejection(resting(["0.1", "0.1000000000000000000001"], "x > 0.1", "x - 0.1"), "events")
    rejection(resting("0.1000000000000000000001", "x > 0.1", "0.1 - x"), "events")
    rejection(resting("0.0999999999999999999999", "x < 0.1", "x - 0.1"), "events")


def after_a_reset(value, guard, row):
    """A run jumps at once from x > 0.1, as far as the checker can see by the least of margins. In b it must stay."""
    jumps = [{"from": "a", "to": "b", "when": "x > 0.1", "reset": {"x": value}}, {"from": "b", "when": guard}]
    tracks = [track(start(), enter()), track(take(), enter(), reach(1.001), source=[0, 1, 0]), finish(1, 2)]
    return automaton(jumps, tracks, ["x - 0.1", row], {0: value}, initial={"x": "0.1000000000000000000001"})


@pytest.mark.parametrize(
    ("value", "false", "true", "row"),
    [
        ("0.7", "x > 0.7", "x >= 0.7", "x - 0.7"),
        ("x + 1", "x <= 1.1", "x > 1.1", "x - 1.1"),
        ("x + 1", "x <= 1.1", "x > 1.1", "1.1 - x"),
        ("-2*x", "x >= -0.2", "x < -0.2", "x + 0.2"),
    ],
)
def test_so_does_a_reset(value, false, true, row):
    verify(after_a_reset(value, false, row))
    rejection(after_a_reset(value, true, row), "events")


def test_a_row_uses_no_input():
    data = resting("0.1", "x > 0.1", "x - 0.1")
    data["model"]["inputs"] = {"u": ["0", "1"]}
    data["programs"] |= {"watched": program("x - 0.1", "u", inputs=["u"]), "rows": 2}
    assert "input" in rejection(data, "program").message


def to_and_fro(back=(), **model):
    """Runs leave a at once. They may come back from b, where they have no time to stay; that is not followed."""
    jumps = [{"from": "a", "to": "b", "when": "x > -1"}, {"from": "b", "to": "a"} | OPEN | dict(back)]
    jumps.append({"from": "b", "to": "c", "when": "x > -1"})
    tracks = [
        track(start(), enter()),
        track(take(), enter(), source=[0, 1, 0]),
        track(take(), enter(), reach(1.001), source=[1, 1, 2]),
        finish(2, 2),
    ]
    return automaton(jumps, tracks, **model)


def test_a_loop_in_no_time_needs_no_track_and_is_reported():
    summary = verify(to_and_fro()).summary()
    assert summary["may_pile_up"] and not summary["may_reach_max_jumps"]
    assert verify(to_and_fro(max_jumps="5")).summary()["may_reach_max_jumps"]


@pytest.mark.parametrize("back", [{"reset": {"x": "x + 1"}}, {"optional": False}, {"to": "c"}])
def test_any_other_jump_needs_one(back):
    rejection(to_and_fro(back), "events")


def test_so_does_a_way_back_after_a_reset():
    data = to_and_fro(resets={0: "x + 1"})
    data["model"]["jump"][0]["reset"] = {"x": "x + 1"}
    rejection(data, "events")


def test_or_after_a_step():
    tracks = [track(start(), enter(), reach(1.001)), finish(0, 2)]
    assert "move 2" in str(rejection(automaton([{"from": "a"} | OPEN], tracks), "events"))


def test_a_run_in_a_loop_never_meets_an_eventually():
    claim = [{"name": "p", "eventually": "x > -1"}]
    rejection(to_and_fro(rows=["x + 1"], property=claim), "eventually")


def test_a_merge_has_only_the_modes_that_all_its_runs_have_entered():
    """One member comes to c by way of b, and the other does not."""
    jumps = [{"from": source, "to": target, "when": "x > -1"} for source, target in ("ab", "ac", "bc")]
    jumps.append({"from": "c", "to": "b"} | OPEN)
    tracks = [
        track(start(), enter()),
        track(take(), enter(), source=[0, 1, 0]),
        track(take(), source=[1, 1, 2]),
        track(take(), source=[0, 1, 1]),
        track(merge(2), enter(), members=[2, 3]),
    ]
    assert "move 1" in str(error := rejection(automaton(jumps, tracks), "events")) and "jump 4" in error.message


def counting(limit, merged=False):
    """Runs go from a to c directly or by way of b, and then jump again. No track follows them after that."""
    jumps = [{"from": source, "to": target, "when": "x > -1"} for source, target in ("ab", "bc", "ca", "ac")]
    tracks = [track(start(), enter()), track(take(), enter(), source=[0, 1, 0]), track(take(), source=[1, 1, 1])]
    if merged:
        tracks.append(track(take(), source=[0, 1, 3]))
    tracks.append(track(merge(2), enter(), members=[2, 3] if merged else [2]))
    tracks.append(track(take(), source=[len(tracks) - 1, 1, 2]))
    return automaton(jumps if merged else jumps[:3], tracks, max_jumps=str(limit))


def test_runs_end_at_the_limit_on_jumps():
    assert verify(counting(2)).summary()["may_reach_max_jumps"]
    rejection(counting(3), "events")


def test_but_not_while_one_may_have_made_fewer():
    verify(counting(1, merged=True))
    rejection(counting(2, merged=True), "events")
