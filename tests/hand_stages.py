"""Graphs of stages, built without the generator. Most fields are constant, so their sets are known exactly."""

import numpy as np
import pytest

from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

WIDE = [-1e3, 1e3]


def vague(value):
    """A constant with that value, which is known only to within a few thousandths."""
    return f"{value} + 5e12*(sqrt(1) - 1)"


def a_set(table, delta):
    n = len(table)
    terms = {"terms": table[:, 1:].tolist(), "units": [1] * n} if table.shape[1] > 1 else {}
    return {"center": table[:, 0].tolist(), "A": np.eye(n).tolist(), "delta": delta} | terms


def stage(modes, times, table, rates=(1,), *, delta=1e-7, pace="none", phase=0, jumps=0, orders=(3, 1, 2), **keys):
    """Each row of the table is a state's constant and its factor for each axis. Without `rates` the end is vague."""
    table, segments = np.array(table, float), []
    n, axes = len(table), table.shape[1] - 1
    for t0, t1 in zip(times, times[1:], strict=False):
        stretch = 1.001 if pace == "none" and rates else 10
        witness = {"kind": "sweep", "degree": 1, "orders": list(orders), "enclosure": [9] * n}
        claims = {"Lambda": stretch, "tube": {"center": [0] * n, "A": np.eye(n).tolist()}, "Delta": 1e4}
        claims |= {"t0": str(t0), "t1": str(t1), "bounds": [WIDE] * n, "witness": witness}
        segments.append(a_set(table, delta) | claims)
        table, delta = table.copy(), 1.001 * stretch * delta + 1e-13 if rates else 1e3
        if rates and pace == "none":
            table[:, 0] += (t1 - t0) * np.array(rates)
        elif rates:
            table[:-1] += (t1 - t0) * np.outer([*rates, 1], table[-1])
    leg = {"cell": [], "grades": [1] * axes, "linear": [], "segments": segments, "end": a_set(table, delta)}
    return {"modes": list(modes), "phase": phase, "jumps": jumps, "pace": pace, "legs": [leg], "exits": []} | keys


def link(to, axes=(0,), states=1, **keys):
    return {"to": to, "axes": list(axes), "weights": [1] * (states + 1)} | keys


def leave(source, event, *links, moment="during", segment=0, mode=None, **keys):
    """Add an exit to that stage."""
    record = {"segment": segment, "moment": moment, "mode": mode or source["modes"][0], "event": event} | keys
    source["exits"].append(record | ({"links": list(links)} if links else {}))
    return source


def finish(source, bounds=(WIDE,), **keys):
    last = len(source["legs"][0]["segments"]) - 1
    return leave(source, "tick", **{"moment": "last", "segment": last, "bounds": list(map(list, bounds))} | keys)


def graph(stages, *links):
    first = stages[0]["legs"][0]
    links = links or [link(0, range(len(first["grades"])), len(first["end"]["center"]))]
    return {"starts": [{"links": list(links)}], "stages": stages}


def certificate(model, stages, *links):
    """x' = 1 from [0, 0.2] up to t = 2 in the modes a, b and c, unless the model says otherwise."""
    usual = {"horizon": "2", "dynamics": {"x": "1"}, "initial": {"x": ["0", "0.2"]}, "initial_mode": "a"}
    model = usual | model | {"modes": {"a": {}, "b": {}, "c": {}} | model.get("modes", {})}
    data = {"format": "clrt-cert", "version": 2, "method": "polynomial", "model": model}
    verdicts = {claim["name"]: {"verdict": "proved"} for claim in model.get("property", [])}
    return data | {"states": list(model["dynamics"]), "verdicts": verdicts} | graph(stages, *links)


def first(times, modes="a", **keys):
    """A stage that holds the usual initial set."""
    return stage(modes, times, [[0.1, 0.1]], delta=1e-10, **keys)


def claim(data, **keys):
    """Add the property p, as proved."""
    data["model"]["property"] = [{"name": "p"} | keys]
    data["verdicts"] = {"p": {"verdict": "proved"}}
    return data


def plain(**model):
    """No event but the horizon."""
    return certificate(model, [finish(first([0, 2]))])


def timed():
    """At t = 1 the runs jump to b, and x is halved."""
    before = leave(first([0, 1]), 0, link(1), moment="last")
    after = finish(stage("b", [1, 2], [[0.55, 0.05]], phase=1, jumps=1), [[1.499, 1.601]])
    return certificate({"jump": [{"from": "a", "to": "b", "at": "1", "reset": {"x": "x/2"}}]}, [before, after])


def crossing():
    """The runs get to x = 1 at t = 0.9 − 0.1ξ, and start again from 0 in b."""
    before = leave(first([0, 1.25]), 0, link(1, states=3, surface=0, slide=[-1, -1]), during=[0.5, 1])
    leave(before, 0, during=[0, 0.5])
    after = stage("b", [0, 1], [[0, 0], [0.9, -0.1], [1.1, 0.1]], pace="due", jumps=1)
    jump = {"from": "a", "to": "b", "when": "x >= 1", "reset": {"x": "x - 1"}}
    return certificate({"jump": [jump]}, [before, finish(after, [[0.999, 1.201]])])


def window():
    """The runs may jump to b at any t from 1 to 2, which becomes the axis 1. x then stays."""
    before = leave(finish(first([0, 1, 2])), 0, link(1, [0, 1], 3), segment=1)
    leave(before, 0, during=[0, 0.999])
    leave(before, 0, link(1, [0, 1], 3, shrunk={"axis": 1, "onto": [-1, 0]}), during=[0.999, 1])
    table = [[1.6, 0.1, 0.5], [1.5, 0, 0.5], [0.5, 0, -0.5]]
    after = finish(stage("b", [0, 1], table, [0], pace="due", jumps=1, delta=0.003))
    jump = {"from": "a", "to": "b", "when": "t >= 1", "optional": True}
    return certificate({"jump": [jump], "modes": {"b": {"dynamics": {"x": "0"}}}}, [before, after])


def looping():
    """From t = 0.1 to 1 the runs may jump to x = 0.1 as often as they like. The axis of stage 1 is the time of that."""
    sums = [[0, 0, 2, 0, 0, 0, 0], [0, 2, 0, 0, 0, 0, 0]]
    again = link(1, [None], 3, fresh=[0], frame=[[0, 2, 0]], inside=[{"sums": [one]} for one in sums])
    later = stage("a", [0, 1], [[0.1, 0], [0.55, 0.5], [1.45, -0.5]], pace="due")
    jump = {"when": "t <= 1 and t >= 0.1", "reset": {"x": "0.1"}, "optional": True}
    return certificate({"jump": [jump]}, [leave(finish(one), 0, again) for one in (first([0, 2]), later)])


def in_two(table=((1.1, 0.1),), axes=(0,), keys=None, **of_link):
    """No jump, but the runs flow on to a second stage at t = 1."""
    before = leave(first([0, 1]), "onward", link(1, axes, len(table), **of_link), moment="last")
    return certificate({}, [before, finish(stage("a", [1, 2], table, **keys or {}))])


def exit_of(data, index=0, number=0):
    return data["stages"][index]["exits"][number]


def link_of(data, index=0, number=0):
    return exit_of(data, index, number)["links"][0]


def accepted(data):
    return verify(data).summary()


def refused(data, rule, words):
    with pytest.raises(Rejected) as caught:
        verify(data)
    assert caught.value.rule == rule and words in str(caught.value), str(caught.value)


def for_ever(model, stages, span, restart):
    return certificate({"horizon": "inf"} | model, stages) | {"span": span, "restart": restart}


def resting():
    """x' = 0, and the runs return from t = 2 to 1. Only the range of that constant keeps them in stage 1."""
    sums = [[0, 8, 0, 0, 0, 0, 0], [0, 0, 8, 0, 0, 0, 0]]
    back = link(1, [None], fresh=[0], frame=[[8]], inside=[{"sums": [one]} for one in sums])
    stages = [first([0, 2], rates=[0]), stage("a", [1, 2], [[0.1, 0.125]], [0])]
    stages = [leave(one, "tick", back.copy(), moment="last", returns=True) for one in stages]
    return for_ever({"dynamics": {"x": "0"}}, stages, "2", "1")


def sawtooth():
    """At x = 1 the runs start again from 0, and return to t = 0.5."""
    before = leave(leave(first([0, 1.25]), 0, link(1, [None]), during=[0.5, 1], returns=True), 0, during=[0, 0.5])
    lap = leave(stage("a", [0.5, 1.75], [[0, 0]]), 0, link(1, [None]), during=[0.75, 1], returns=True)
    jump = {"when": "x >= 1", "reset": {"x": "0"}}
    return for_ever({"jump": [jump]}, [before, leave(lap, 0, during=[0, 0.75])], "3", "0.5")


def sampled():
    """Each second x is set to 0.1, and the runs return from t = 2 to 1."""
    at_once = stage("a", [0, 1], [[0.1, 0.1], [0, 0], [0, 0]], delta=1e-10, pace="due")
    stages = [leave(at_once, 0, link(1, [None]), moment="last")]
    for phase, keys in ((1, {}), (2, {"returns": True})):
        stages.append(stage("a", [phase - 1, phase], [[0.1, 0]], phase=phase))
        leave(stages[-1], 0, link(2, [None]), moment="last", **keys)
    data = for_ever({"jump": [{"every": "1", "reset": {"x": "0.1"}}]}, stages, "2.5", "1")
    return data | {"starts": [{"links": [link(0, states=3)]}]}


def stopping():
    """At t = 1 the runs jump to b, where x stays between 1 and 1.2. They return from t = 3 to 2."""
    sums = [[0, 8, 0, 0, 0, 0, 0], [0, 0, 8, 0, 0, 0, 0]]
    back = link(2, [None], fresh=[0], frame=[[8]], inside=[{"sums": [one]} for one in sums])
    before = leave(first([0, 1]), 0, link(1), moment="last")
    leave(leave(before, "stray", during=[0, 0.99]), "stray", during=[0.99, 1])
    stages = [
        stage("b", times, [[1.1, width]], [0], phase=1, jumps=1) for times, width in (([1, 3], 0.1), ([2, 3], 0.125))
    ]
    stages = [leave(one, "tick", back.copy(), moment="last", returns=True) for one in stages]
    model = {"modes": {"b": {"dynamics": {"x": "0"}}}, "jump": [{"from": "a", "to": "b", "at": "1"}]}
    data = for_ever(model, [before, *stages], "3", "2")
    return data | {"frozen": {"b": {"x": ["0.98", "1.21"]}}}
