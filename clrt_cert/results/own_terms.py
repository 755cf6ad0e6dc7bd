"""A theorem is about the expansion of a model's notation. This says the same in the names that the user wrote."""

from __future__ import annotations

from bisect import bisect_right
from fractions import Fraction
from typing import Any

from clrt_cert.model.legend import Legend
from clrt_cert.model.model import Always, Model

HALF_STEP = Fraction(1, 2)


def own_summary(summary: dict[str, Any], model: Model, piling: set[str]) -> dict[str, Any]:
    """The result is the checker's summary without what the expansion has added, and with the user's spellings.

    In the counterexamples to the properties `piling`, jumps may pile up. If they are switches, the user's run goes on.
    """
    legend = model.legend
    parts: dict[str, list[str]] = {}
    for claim in model.properties:
        parts.setdefault(legend.property(claim.name), []).append(claim.name)
    unsure = {
        claim.name for claim in model.properties if claim.name in piling and not isinstance(claim.formula, Always)
    }
    real = {
        name: found
        for name, found in summary["counterexamples"].items()
        if _is_real(found, legend) and not (legend.has_switches and name in unsure)
    }
    misses_runs = legend.has_switches and summary["may_pile_up"]
    own: dict[str, Any] = {"properties": {}, "margins": {}, "vacuous": [], "counterexamples": {}}
    for name, names in parts.items():
        own["properties"][name] = "unknown"
        if broken := [part for part in names if part in real]:
            own["properties"][name] = "violated"
            own["counterexamples"][name] = _counterexample(real[broken[0]], legend)
        elif all(summary["properties"][part] == "proved" for part in names) and not misses_runs:
            own["properties"][name] = "proved"
            if margins := [summary["margins"][part] for part in names if part in summary["margins"]]:
                own["margins"][name] = min(margins)
            else:
                own["vacuous"].append(name)
    own |= {key: _respelt(summary[key], legend) for key in ("final_bounds", "inputs")}
    own |= {key: legend.own_modes(summary[key]) for key in ("modes", "final_modes", "may_end") if key in summary}
    return summary | own


def _is_real(counterexample: dict[str, Any], legend: Legend) -> bool:
    """A run of an abstraction need not be one of the user's model."""
    modes = {jump["to"] for jump in counterexample.get("jumps", [])}
    return not legend.is_abstraction and modes.isdisjoint(legend.abstract_modes)


def _respelt(table: dict[str, Any], legend: Legend) -> dict[str, Any]:
    return {legend.name(name): table[name] for name in legend.own(table)}


def _counterexample(found: dict[str, Any], legend: Legend) -> dict[str, Any]:
    own = found | {"start": _respelt(found["start"], legend)}
    if "signal" in found and not (own := own | {"signal": _respelt(found["signal"], legend)})["signal"]:
        del own["signal"]
    if legend.is_discrete:
        return _by_steps(own)
    if "jumps" in found:
        own["jumps"] = list(_own_jumps(found["jumps"], legend))
    return own


def _own_jumps(jumps: list[dict[str, Any]], legend: Legend) -> list[dict[str, Any]]:
    """Several jumps of the expansion may make one of the user's, which is listed where it is completed."""
    found = []
    source = ""
    for jump in jumps:
        source = legend.mode(jump["from"]) or source
        if number := legend.jumps.get(jump["jump"] - 1, jump["jump"]):
            found.append({"jump": number, "from": source, "to": legend.mode(jump["to"]), "time": jump["time"]})
    return found


def _by_steps(found: dict[str, Any]) -> dict[str, Any]:
    """In discrete time, a counterexample has the number of a step, and the value that each input has in each update."""
    time = Fraction(found["time"])
    step = int(time + HALF_STEP)
    own = {"start": found["start"], "time": str(step), "jumps": []}
    if "signal" in found:
        updates = [min(time, number + HALF_STEP) for number in range(step + 1)]
        own["signal"] = {name: _sampled(signal, updates) for name, signal in found["signal"].items()}
    return own


def _sampled(signal: list[list[str]], updates: list[Fraction]) -> list[list[str]]:
    changes = [Fraction(time) for time, _ in signal]
    values = [signal[bisect_right(changes, time) - 1][1] for time in updates]
    return [[str(step), value] for step, value in enumerate(values) if not step or value != values[step - 1]]
