"""Events by the rules of SBML, and runs of their expansion, both in exact arithmetic and in every order.

All rates are constants, so each comparison changes at a rational time.
"""

import re
from fractions import Fraction as F

MAX_STEPS = 400


class Excluded(Exception):
    """The jumps may pile up; or, as the manual excludes, a trigger changes for one instant or while its event waits."""


def evaluated(text, values):
    return eval(re.sub(r"(?<![\w.])(\d[\d.]*)", r"F('\1')", str(text)), {"F": F}, values)


def comparisons(text):
    return [re.split(r"<=|>=|<|>", part) for part in re.split(r" and | or ", re.sub("[()]", "", str(text)))]


def moved(values, rates, time):
    return {name: value + rates.get(name, 0) * time for name, value in values.items()}


def time_to_next_change(conditions, values, rates, end):
    times = [end - values["t"]]
    for left, right in (one for condition in conditions for one in comparisons(condition)):
        now, later = (evaluated(f"{left} - ({right})", moved(values, rates, time)) for time in (0, 1))
        if now != later and now / (now - later) > 0:
            times.append(now / (now - later))
    return min(times)


def is_on_two_edges(trigger, values, rates):
    """Such a trigger may change for just one instant. At the start, any comparison counts as one on its edge."""
    differences = [f"{left} - ({right})" for left, right in comparisons(trigger)]
    later = moved(values, rates, 1)
    edges = sum(evaluated(one, dict(values)) == 0 != evaluated(one, dict(later)) for one in differences)
    return len(differences) > 1 and edges + (values["t"] == 0) > 1


EPSILON = F(1, 10**9)  # far below any difference between the round numbers of these models


def by_sbml(events, start, rates, end):
    """The final values of every run. Each event has the keys of a [[jump]] with `on`."""
    rates = rates | {"t": 1}
    names = list(start)
    finals = set()
    # The values; those that are a moment ahead; whether each trigger last held; and the samples of those that wait.
    waiting = [(start | {"t": F(0)}, frozenset(), [not event["at_start"] for event in events], {})]
    for count, (values, ahead, held, queue) in enumerate(waiting):
        if count > MAX_STEPS:
            raise Excluded
        seen = values | {name: values[name] + rates.get(name, 0) * EPSILON for name in ahead}
        if not ahead and any(is_on_two_edges(event["on"], values, rates) for event in events):
            raise Excluded
        holds = [evaluated(event["on"], dict(seen)) for event in events]
        queue = {index: own for index, own in queue.items() if holds[index] or events[index]["persistent"]}
        for index, event in enumerate(events):
            if holds[index] and not held[index]:
                if index in queue:
                    raise Excluded
                queue[index] = {name: evaluated(text, dict(values)) for name, text in event["sample"].items()}
        for index, samples in queue.items():
            reset = {name: evaluated(text, values | samples) for name, text in events[index]["reset"].items()}
            rest = {other: own for other, own in queue.items() if other != index}
            waiting.append((values | reset, ahead - reset.keys(), holds, rest))
        if queue:
            continue
        if values["t"] == end:
            finals.add(tuple(values[name] for name in names))
        elif ahead != values.keys():
            waiting.append((values, frozenset(values), holds, {}))
        else:
            time = time_to_next_change([event["on"] for event in events], values, rates, end)
            waiting.append((moved(values, rates, time), frozenset(), holds, {}))
    return finals


def by_expansion(model, names):
    """The final values of every run of a model whose jumps are urgent or have `at`."""
    end = model.horizon[1]
    finals = set()
    start = {name: low for name, (low, _) in model.box.items()} | {"t": F(0)}
    waiting = [(model.first_mode, start, frozenset())]
    seen = set()
    for count, (mode, values, passed) in enumerate(waiting):
        if count > 20 * MAX_STEPS:
            raise Excluded
        if (key := (mode, *values.values(), passed)) in seen:
            continue
        seen.add(key)
        rates = {name: evaluated(model.equation(name, mode), {}) for name in model.variables} | {"t": 1}
        known = values | {name: evaluated(text, dict(values)) for name, text in model.definitions.items()}
        jumps = [jump for jump in model.jumps if jump.leaves(mode)]
        soon = moved(values, rates, EPSILON if values["t"] < end else 0)
        taken = [jump for jump in jumps if jump.when and any(evaluated(jump.when, dict(one)) for one in (values, soon))]
        taken += [jump for jump in jumps if values["t"] in jump.at and values["t"] not in passed]
        for jump in taken:
            reset = {name: evaluated(text, dict(known)) for name, text in jump.reset.items()}
            waiting.append((jump.target or mode, values | reset, passed | ({values["t"]} if jump.at else set())))
        if not taken and values["t"] == end:
            finals.add(tuple(values[name] for name in names))
        elif not taken:
            instants = [f"t > {time}" for jump in jumps for time in jump.at]
            time = time_to_next_change([*(jump.when for jump in jumps if jump.when), *instants], values, rates, end)
            waiting.append((mode, moved(values, rates, time), passed))
    return finals
