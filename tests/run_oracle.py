"""The truth about a model's runs, from nothing that the product uses: Python's parser and scipy's integrator.

It works in binary64, so each comparison has some room. Events are found on a grid, and then by bisection.
"""

import ast
import math
import random
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from oracle import Truth, listed
from random_networks import values_of
from scipy.integrate import DOP853

FUNCTIONS = {name: getattr(np, name) for name in "sqrt exp log sin cos tan sinh cosh tanh abs pi".split()}  # noqa: SIM905
FUNCTIONS |= {"atan": np.arctan, "asin": np.arcsin, "acos": np.arccos, "inf": math.inf}
FUNCTIONS |= {
    "max": lambda *a: np.max(np.broadcast_arrays(*a), 0),
    "min": lambda *a: np.min(np.broadcast_arrays(*a), 0),
}
ROOM = 1e-7
SOON = 1e-9  # a guard that holds so soon holds now
GRID = np.linspace(0, 1, 25)
MOST_JUMPS = 60  # more are taken to pile up
SPANS = 3


class Margin(ast.NodeTransformer):
    def visit_Compare(self, node):
        sides = [node.left, node.comparators[0]]
        greater, lesser = sides if isinstance(node.ops[0], ast.Gt | ast.GtE) else sides[::-1]
        return ast.BinOp(greater, ast.Sub(), lesser)

    def visit_BoolOp(self, node):
        name = ast.Name("min" if isinstance(node.op, ast.And) else "max", ast.Load())
        return ast.Call(name, [self.visit(value) for value in node.values], [])


class Logic(Margin):
    """1 where the condition holds as written, and else 0."""

    def visit_Compare(self, node):
        return node


class Clearly(Margin):
    """Positive on a boundary only if the inequality is not strict."""

    def visit_Compare(self, node):
        room = -1e-11 if isinstance(node.ops[0], ast.Lt | ast.Gt) else 1e-11
        return ast.BinOp(super().visit_Compare(node), ast.Add(), ast.Constant(room))


@cache
def compiled(text, transformer=Margin):
    tree = transformer().visit(ast.parse(" ".join(str(text).replace("^", "**").split()), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "model", "eval")


class Names(dict):
    def __init__(self, given, texts):
        super().__init__(given)
        self.texts = texts

    def __missing__(self, name):
        return self.setdefault(name, eval(compiled(self.texts[name]), FUNCTIONS, self))


class Point(NamedTuple):
    mode: str
    t: float
    x: np.ndarray
    inputs: dict


@dataclass
class Run:
    points: list = field(default_factory=list)
    jumps: int = 0
    fate: str | None = None  # "finish", "blocked", "limit", "piled" or "outside"


class Machine:
    """A horizon that has no end is followed up to `end`."""

    def __init__(self, model, states, end=math.inf):
        self.model, self.states = model, states
        self.modes = model.get("modes") or {"default": {}}
        self.jumps = model.get("jump", [])
        fixed = {name: listed(value)[0] for name, value in model.get("parameters", {}).items() if name not in states}
        self.texts = fixed | model.get("definitions", {})
        self.networks = {name: lambda *u, own=own: values_of(own, u) for name, own in model.get("networks", {}).items()}
        horizon = model["horizon"] if isinstance(model["horizon"], list) else ["0", model["horizon"]]
        self.begin, self.end = map(self.constant, horizon)
        self.is_endless = self.end == math.inf
        self.end = end if self.is_endless else self.end
        self.claims = {claim["name"]: claim for claim in model.get("property", [])}
        self.windows = {name: list(map(self.constant, p.get("during", horizon))) for name, p in self.claims.items()}
        self.inputs = {name: list(map(self.constant, ends)) for name, ends in model.get("inputs", {}).items()}
        self.limit = self.constant(model["max_jumps"]) if "max_jumps" in model else math.inf
        self.starts = Truth(
            {key: value for key, value in model.items() if key != "property"}
            | {"dynamics": {}}
            | ({"horizon": [horizon[0], repr(self.end)]} if self.is_endless else {}),
            states,
        )

    def constant(self, text, digits=13):
        return round(float(eval(compiled(text), FUNCTIONS, Names({}, self.texts))), digits)

    def value(self, text, t, x, inputs, transformer=Margin):
        names = Names({"t": t, **dict(zip(self.states, x, strict=True)), **inputs, **self.networks}, self.texts)
        return eval(compiled(text, transformer), FUNCTIONS, names) + 0 * t

    def rates(self, mode, inputs):
        texts = self.model.get("dynamics", {}) | self.modes[mode].get("dynamics", {})
        return lambda t, x: np.array([self.value(texts.get(name, "0"), t, x, inputs) for name in self.states])

    def inside(self, mode, t, x):
        return self.value(self.modes[mode].get("invariant", "1"), t, x, {})

    def instants(self, jump):
        if "every" in jump:
            period = self.constant(jump["every"], digits=20)  # or its multiples would miss those of another
            count = math.ceil((self.end + (1e-10 if self.is_endless else -1e-10) - self.begin) / period)
            times = self.begin + period * np.arange(count)
            return {round(time, 13) for time in times.tolist()}
        return set(map(self.constant, jump["at"] if isinstance(jump["at"], list) else [jump["at"]]))

    def own(self, mode, *keys):
        """The jumps out of that mode that have one of those keys."""
        return [jump for jump in self.jumps if jump.get("from", mode) == mode and jump.keys() & set(keys)]

    def margin(self, name, point):
        claim = self.claims[name]
        return self.value(claim.get("always", claim.get("eventually")), *point[1:])


class Runner:
    """One run. It takes optional jumps at random, or where a script of (time, jump) says.

    Timed jumps that are due together come in a random order, or as such a list has them.
    """

    def __init__(self, machine, start, signal, rng, end, script=None, order=()):
        self.order = order
        self.machine, self.signal, self.rng, self.end, self.script = machine, signal, rng, end, script
        self.mode = machine.model.get("initial_mode", next(iter(machine.modes)))
        self.t, self.x, self.run = machine.begin, np.array(start, float), Run()
        self.eagerness = 0 if script is not None else rng.choice([0, 0.02, 0.3, 1])
        self.note()

    @property
    def inputs(self):
        begun = {name: [value for time, value in pairs if time <= self.t] for name, pairs in self.signal.items()}
        return {name: (values or [self.signal[name][0][1]])[-1] for name, values in begun.items()}

    def note(self):
        self.run.points.append(Point(self.mode, self.t, self.x, self.inputs))

    def complete(self):
        machine = self.machine
        if machine.inside(self.mode, self.t, self.x) < -1e-12:
            return Run(fate="outside")
        due = [(jump, machine.instants(jump)) for jump in machine.jumps if "when" not in jump]
        self.instants = {machine.end, *(time for _, times in due for time in times)}
        stops = {self.end, *self.instants, *(time for time, _ in self.script or [])}
        stops |= {time for pairs in self.signal.values() for time, _ in pairs}
        stops |= {time for window in machine.windows.values() for time in window}
        for stop in sorted(time for time in stops if machine.begin <= time <= self.end):
            while self.t < stop and not self.run.fate:
                self.flow(stop)
            self.pass_instant([jump for jump, times in due if stop in times])
        self.run.fate = self.run.fate or "finish"
        return self.run

    def after(self, jump):
        reset = jump.get("reset", {})
        texts = [reset.get(name, name) for name in self.machine.states]
        return np.array([self.machine.value(text, self.t, self.x, self.inputs) for text in texts])

    def lands(self, jump):
        return self.machine.inside(jump.get("to", self.mode), self.t, self.after(jump)) >= -1e-11

    def take(self, jump):
        if not self.lands(jump):
            self.run.fate = "blocked"
        elif self.run.jumps >= min(self.machine.limit, MOST_JUMPS):
            self.run.fate = "limit" if self.run.jumps >= self.machine.limit else "piled"
        else:
            self.mode, self.x = jump.get("to", self.mode), self.after(jump)
            self.run.jumps += 1
            self.note()

    def pass_instant(self, due):
        wanted = [self.machine.jumps[index] for time, index in self.script or [] if abs(time - self.t) < 1e-12]
        for jump in (jump for jump in wanted if "when" in jump and not self.run.fate):
            assert self.machine.value(jump["when"], self.t, self.x, {}) > -ROOM, "the run takes a jump that is closed"
            self.take(jump)
        self.rng.shuffle(due)
        now = [self.machine.jumps[index] for time, index in self.order if abs(time - self.t) < 1e-9]
        due.sort(key=lambda jump: now.index(jump) if jump in now else len(now), reverse=True)
        while not self.run.fate and (due := [jump for jump in due if jump.get("from", self.mode) == self.mode]):
            jump = due.pop()
            is_wanted = jump in wanted or self.rng.random() < self.eagerness
            if not jump.get("optional") or (is_wanted and self.lands(jump)):
                due = [other for other in due if other.get("from", self.mode) == self.mode]
                self.take(jump)

    def flow(self, stop):
        """Up to that time, or through the next jump."""
        machine, mode = self.machine, self.mode
        guarded = machine.own(mode, "when")
        urgent = [jump for jump in guarded if not jump.get("optional")]
        optional = [jump for jump in guarded if jump.get("optional")]
        rates = machine.rates(mode, self.inputs)

        def holds(jump, t, x):
            return machine.value(jump["when"], t, x, {}, Logic) > 0

        def halts(t, x):
            return np.any([machine.inside(mode, t, x) < 0, *(holds(jump, t, x) for jump in urgent)], 0)

        def now_or_soon(t, x):
            return np.array([t, t + SOON]), np.stack([x, x + SOON * rates(t, x)], 1)

        longest = (machine.end - machine.begin) / 8
        solver = DOP853(rates, self.t, self.x, stop, max_step=longest, rtol=1e-12, atol=1e-13)
        is_halted = halts(*now_or_soon(self.t, self.x))[1] or any(holds(jump, self.t, self.x) for jump in urgent)
        while not is_halted and solver.status == "running":
            solver.step()
            assert solver.status != "failed", f"the run ceases to exist at t = {self.t}"
            path, times = solver.dense_output(), solver.t_old + GRID[1:] * (solver.t - solver.t_old)
            times[-1] = solver.t
            states = path(times)
            halted = halts(times, states)
            chances = [holds(jump, times, states) for jump in optional]
            for index, time in enumerate(times.tolist()):
                if is_halted := halted[index]:
                    early = self.t
                    for _ in range(50):
                        middle = (early + time) / 2
                        early, time = (early, middle) if halts(middle, path(middle)) else (middle, time)
                self.t, self.x = time, path(time) if is_halted else states[:, index]
                self.note()
                if is_halted:
                    break
                for jump, is_open in zip(optional, chances, strict=True):
                    if is_open[index] and self.rng.random() < self.eagerness / 4**self.run.jumps and self.lands(jump):
                        return self.take(jump)
        if is_halted:
            nearby = now_or_soon(self.t, self.x)
            choices = [jump for jump in urgent if holds(jump, *nearby).any()]
            closely = [jump for jump in optional if machine.value(jump["when"], self.t, self.x, {}, Clearly) > 0]
            if choices := choices or list(filter(self.lands, closely)):
                return self.take(self.rng.choice(choices))
            if stop in self.instants and stop - self.t < 1e-10:  # only rounding has ended the invariant before that
                self.t = stop
            else:
                self.run.fate = "blocked"
        return None


def random_run(machine, rng, end):
    machine.starts.draw_signal(rng, Fraction(end))
    signal = {name: [(float(t), float(v)) for t, v in pairs] for name, pairs in machine.starts.signal.items()}
    return Runner(machine, machine.starts.start(rng), signal, rng, end).complete()


class Segments:
    """Those of all stages. The ellipsoid of one with a pace is projected on the states and the clock.

    After the restart of a graph for all time, a run's clock may show any earlier time.
    """

    def __init__(self, data):
        self.n = n = len(data["states"])
        self.restart = float(data.get("restart", math.inf))
        self.modes, self.ellipsoids, boxes = [], [], []
        for stage in data["stages"]:
            for segment in (segment for leg in stage["legs"] for segment in leg["segments"]):
                times = [[float(segment["t0"]), float(segment["t1"])]]
                boxes.append((segment["bounds"] + times)[: n + 1])
                self.modes.append(stage["modes"])
                self.ellipsoids.append((segment["tube"], segment["Delta"]))
        self.low, self.high = np.moveaxis(np.array(boxes, float), -1, 0)

    def hold(self, point):
        state = np.append(point.x, point.t)
        room = ROOM * (1 + abs(state))
        is_late, high = point.t > self.restart, self.high.copy()
        high[is_late & (high[:, -1] >= self.restart), -1] = math.inf
        near = np.flatnonzero(((self.low - room <= state) & (state <= high + room)).all(1))
        return any(point.mode in self.modes[row] and self.in_ellipsoid(row, state, room, is_late) for row in near)

    def in_ellipsoid(self, row, state, room, is_late):
        tube, radius = self.ellipsoids[row]
        metric, known = np.array(tube["A"], float), min(len(tube["center"]), self.n + (not is_late))
        offset = metric[:, :known] @ (state[:known] - tube["center"][:known])
        if len(metric) > known:  # the pace may be anything
            free = np.linalg.qr(metric[:, known:])[0]
            offset = offset - free @ (free.T @ offset)
        return np.linalg.norm(offset) <= radius + np.linalg.norm(abs(metric[:, :known]) @ room[:known])


def margins(machine, name, run):
    """Wherever the property speaks of the run."""
    first, last = machine.windows[name]
    mode = machine.claims[name].get("mode")
    return [machine.margin(name, p) for p in run.points if first <= p.t <= last and mode in (None, p.mode)]


def machine_for(data, summary):
    """Runs in a graph for all time are followed for a few times as long as it was computed."""
    begin, end = summary["time"]
    return Machine(data["model"], data["states"], begin + (SPANS if summary["forever"] else 1) * (end - begin))


def assert_runs_obey(data, summary, runs=3, seed=0, segments=None):
    """`summary` is what the checker reports. Returns how many runs had each fate."""
    machine, rng, segments, fates = (
        machine_for(data, summary),
        random.Random(seed),
        segments or Segments(data),
        Counter(),
    )
    end = float(data.get("until", machine.end))
    # Formulas are held against rtamt, in test_random_formulas.py.
    verdicts = {name: one for name, one in data["verdicts"].items() if "formula" not in machine.claims[name]}
    for _ in range(runs):
        run = random_run(machine, rng, end)
        fates[run.fate] += 1
        for point in run.points:
            assert segments.hold(point), f"a run leaves the tube: {point}"
        late = [point for point in run.points if summary["forever"] and point.t >= summary["time"][1]]
        for point in late + run.points[-1:] * (run.fate == "finish"):
            assert point.mode in summary["final_modes"], "a run finishes in another mode"
            for name, x in zip(summary["final_bounds"], point.x, strict=False):
                low, high = summary["final_bounds"][name]
                assert low - ROOM * (1 + abs(x)) <= x <= high + ROOM * (1 + abs(x)), f"{name} ends outside its bounds"
        assert run.fate != "blocked" or run.points[-1].mode in summary["may_end"], "a run ends unannounced"
        assert run.fate != "limit" or summary["may_reach_max_jumps"], "a run is cut off unannounced"
        are_many = summary["stages"] > MOST_JUMPS or (
            summary["forever"] and run.points and run.points[-1].t > segments.restart
        )
        assert run.fate != "piled" or summary["may_pile_up"] or are_many, "jumps pile up"
        for name in (name for name, verdict in verdicts.items() if verdict["verdict"] == "proved"):
            found = margins(machine, name, run)
            if "always" in machine.claims[name]:
                assert min(found, default=1) > -ROOM, f"{name} fails"
            elif run.fate != "outside" and not (run.fate == "piled" and are_many):
                between = max(abs(np.diff(found)), default=0) / 20  # a peak may lie between two points
                assert max(found, default=-1) > -ROOM - between, f"{name} is never met"
    for name, verdict in verdicts.items():
        if verdict["verdict"] == "violated":
            machine = Machine(data["model"], data["states"], max(end, float(verdict["time"])))
            assert_violated(machine, name, verdict, summary["counterexamples"][name].get("jumps", []), rng)
    return fates


def assert_violated(machine, name, verdict, jumps, rng):
    """By a run from the start that makes the optional jumps which the checker lists. Any order of jumps will do."""
    start = machine.starts.given_start(verdict["start"])
    machine.starts.given_signal(verdict.get("signal", {}))
    signal = {name: [(float(t), float(v)) for t, v in pairs] for name, pairs in machine.starts.signal.items()}
    script = [
        (round(one["time"], 13), one["jump"] - 1) for one in jumps if machine.jumps[one["jump"] - 1].get("optional")
    ]
    claim, time, (first, last) = machine.claims[name], float(verdict["time"]), machine.windows[name]
    earliest = float(verdict.get("earliest", time))
    assert first - 1e-12 <= earliest <= time <= last + 1e-12, f"{name} is broken outside its window"
    listed_order = [(one["time"], one["jump"] - 1) for one in jumps]
    for order in [listed_order] * 6 + [()] * 6:
        run = Runner(machine, start, signal, rng, time + ROOM / 2 * ("always" in claim), script, order).complete()
        if "always" in claim:
            timely = [p for p in run.points if earliest - ROOM < p.t < time + ROOM]
            there = [p for p in timely if claim.get("mode") in (None, p.mode)]
            if any(machine.margin(name, point) < ROOM for point in there):
                return
        elif run.fate in ("finish", "blocked", "piled") and max(margins(machine, name, run), default=0) < ROOM:
            return
    raise AssertionError(f"no run breaks {name}")
