"""This states a theorem about a model in notation, in the names that its author wrote."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

from clrt_cert.formats.notation.sources import stored_source
from clrt_cert.model.model import Model, Property
from clrt_checker.api import Theorem, wording
from clrt_checker.further_api import hybrid_wording, input_wording

from .statement import Statement

LONGEST_ENTRY = 200  # characters, of an entry of the model as it was written
NOT_SHOWN = ("name", "property")  # of the keys of a source, as other lines have them


class OwnStatement(Statement):
    """This is the statement about a model that was written in notation."""

    def __init__(self, theorem: Theorem, model: Model, summary: dict[str, Any]) -> None:
        super().__init__(theorem)
        self.model = model
        self.legend = model.legend
        self.summary = summary

    def sentences(self) -> list[str]:
        end = wording.end_of(self.theorem)
        span = "for all time" if self.theorem.forever else f"up to t = {end}"
        claim = f"stays in a tube of {self.summary['segments']} segments {span}."
        if bounds := self.final_bounds():
            claim += f" From t = {end} on," if self.theorem.forever else f" At t = {end},{self.about_the_end()}"
        lines = [f"Valid certificate for {self.model.name!r}{self.caveat()}. Every run of"]
        lines += [f"    {line}" for line in as_written(self.model)]
        lines += [
            f"    [networks] {name} is {one.description}" for name, one in self.theorem.model.scope.networks.items()
        ]
        lines += [claim, *bounds, *self.endings()]
        if not self.theorem.complete:
            lines.append("Incomplete: the tube ends before the horizon.")
        return [*lines, *self.verdicts(), "This rests on the expansion of the notation, which clrt-check prints."]

    def caveat(self) -> str:
        if self.summary["vacuous"] and not self.theorem.is_empty:
            return f", but vacuous for {', '.join(map(repr, self.summary['vacuous']))}: no run is ever there"
        return "" if self.theorem.vacuous and not self.theorem.is_empty else super().caveat()

    def about_the_end(self) -> str:
        return "" if self.legend.is_discrete else super().about_the_end()

    def final_bounds(self) -> list[str]:
        lines = []
        if len(self.model.own_modes) > 1 and self.summary["final_modes"]:
            lines.append(f"    in {hybrid_wording.named(self.summary['final_modes'])}")
        for name, (low, high) in self.summary["final_bounds"].items():
            lines.append(f"    {name} in [{wording.show(low, ROUND_FLOOR)}, {wording.show(high, ROUND_CEILING)}]")
        return lines

    def endings(self) -> list[str]:
        if self.theorem.runs is None or not (blocked := self.theorem.runs.modes_with("blocked")):
            return super().endings()
        own = hybrid_wording.named(self.summary["may_end"] or self.model.own_modes)
        return [line.replace(hybrid_wording.named(blocked), own) for line in super().endings()]

    def verdicts(self) -> list[str]:
        lines = []
        for claim in self.model.own_properties:
            verdict = self.summary["properties"][claim.name]
            line = f"Property {claim.name!r}, {self.legend.conditions[claim.name]}{self._scope_of(claim)}: {verdict}"
            if claim.name in self.summary["margins"]:
                lines.append(f"{line}, with margin {wording.show(self.summary['margins'][claim.name], ROUND_FLOOR)}")
            elif verdict == "violated":
                first, *details = self.counterexample(claim.name)
                lines += [f"{line} {first}", *(f"    {detail}" for detail in details)]
            else:
                lines.append(f"{line}, but only because no run is ever there" if verdict == "proved" else line)
        return lines

    def counterexample(self, name: str) -> list[str]:
        found = self.summary["counterexamples"][name]
        time = f"some t in [{found['earliest']}, {found['time']}]" if "earliest" in found else f"t = {found['time']}"
        is_formula = any(claim.temporal for claim in self.model.properties if claim.name == name)
        start = ", ".join(f"{state} = {value}" for state, value in found["start"].items())
        phrases = [f"{'by' if is_formula else 'at'} {time} from {start}"]
        phrases += [f"with {source} = {input_wording.in_turn(one)}" for source, one in found.get("signal", {}).items()]
        if found.get("jumps"):
            phrases.append(f"by {hybrid_wording.jumps_in_turn(found['jumps'], len(self.model.own_modes) > 1)}")
        return phrases

    def _scope_of(self, claim: Property) -> str:
        if claim.temporal:
            return ""
        (checked,) = (one for one in self.theorem.model.properties if one.name == claim.name)
        where = f" in the mode {self.legend.mode(claim.mode)!r}" if claim.mode else ""
        return f" for {'some ' if claim.is_eventual else ''}t in {wording.listed(checked.window)}{where}"


def as_written(model: Model) -> Iterator[str]:
    """These lines give the source of a model, but for its properties. A long entry is cut short."""
    for key, value in stored_source(model.legend.source).tables.items():
        if key == "jump":
            yield from (f"[[jump]] {number}: {_entry(jump)}" for number, jump in enumerate(value, 1))
        elif isinstance(value, Mapping):
            yield from (f"[{key}] {name} = {_entry(entry)}" for name, entry in value.items())
        elif key not in NOT_SHOWN:
            yield f"{key} = {_entry(value)}"


def _entry(value: Any) -> str:
    if isinstance(value, Mapping) and "matrix" not in value:
        return "{ " + ", ".join(f"{key} = {_entry(item)}" for key, item in value.items()) + " }"
    if isinstance(value, Mapping | list):
        text = _entry(value["matrix"]) if isinstance(value, Mapping) else f"[{', '.join(map(_entry, value))}]"
        return text if len(text) <= LONGEST_ENTRY else f"{text[:LONGEST_ENTRY]} …]"
    return str(value).lower() if isinstance(value, bool) else " ".join(str(value).split())
