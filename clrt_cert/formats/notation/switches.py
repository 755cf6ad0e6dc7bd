"""This divides each mode whose equations switch into regions: one for each side of each switch, and one for sliding.

That is exact where Filippov's solution is unique and the guards can tell which it is. Anywhere else a run goes to an
*abstraction*, a mode whose field with added inputs has all of those solutions, and some more.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import MAX_JUMPS, MAX_MODES, Jump, Mode, Model

from . import terms
from .calculus import NoExactForm, bounds_over
from .filippov import Field, Filippov, Side, Switch
from .store import Store
from .terms import ZERO, Term, Truth, joined, negative, subtract

MOST_SWITCHES = 5  # in one mode, for which regions are made
WORDS = {Side.ABOVE: ">", Side.BELOW: "<", Side.ON: "="}


class Region(NamedTuple):
    """A region is a part of a mode, with a side for each of its switches. No time passes while one is still None."""

    mode: str
    sides: tuple[Side | None, ...] = ()
    is_abstraction: bool = False
    left: int | None = None  # a switch on which runs have just ceased to slide, and from which they still speed away

    @property
    def is_passing(self) -> bool:
        """Runs have yet to be told their sides."""
        return None in self.sides

    def with_side(self, index: int, side: Side | None) -> Region:
        """Return the region with another side of one switch."""
        return self._replace(sides=(*self.sides[:index], side, *self.sides[index + 1 :]))


class Rate(NamedTuple):
    """The rate of a switch on one side is between these two for all inputs. Without inputs they are one term."""

    low: Term
    high: Term

    def oriented(self, side: Side) -> Rate:
        """Return the rate away from the surface, towards that side."""
        return self if side is Side.ABOVE else Rate(negative(self.high), negative(self.low))


class Regions:
    """`model` has no choices. `regions` are its modes, by their names. With `abstracts`, all runs are in abstractions.

    Making it raises NoExactForm if there is no other way.
    """

    def __init__(self, model: Model, store: Store, abstracts: bool) -> None:
        self.store = store
        self.abstracts = abstracts
        self.filippov = Filippov(model, store)
        self._original = model
        self._fields = {mode: self.filippov.without_kinks(self._field_of(mode)) for mode in model.all_modes}
        self._switches = cache(self._switches_of)
        self._names: dict[Region, str] = {}
        self._waiting: list[Region] = []
        starts = {name: expression_of(low) for name, (low, high) in model.box.items() if low == high}
        first = self._name(self._on_surfaces(self._entry(model.first_mode), starts))
        for mode in model.all_modes:
            self._name(self._entry(mode))
        jumps: list[Jump] = []
        while self._waiting:
            jumps += self._jumps_from(self._waiting.pop(0))
            if not abstracts and (len(self._names) > MAX_MODES or len(jumps) > MAX_JUMPS):
                raise NoExactForm
        self.regions = {name: region for region, name in self._names.items()}
        modes = {name: self._mode(region) for name, region in self.regions.items()}
        inputs = dict(sorted((model.inputs | self.filippov.inputs).items()))
        self.model = replace(model, modes=modes, jumps=tuple(jumps), initial_mode=first, inputs=inputs)

    def _field_of(self, mode: str) -> Field:
        rates = {name: self._original.equation(name, mode) for name in self._original.variables}
        return {name: ZERO if self.store.constant(rate) == 0 else rate for name, rate in rates.items()}

    def _switches_of(self, mode: str) -> list[Switch]:
        switches = self.filippov.switches_in(*self._fields[mode].values())
        uses_input = any(not self.store.free_names(one.function).isdisjoint(self._original.inputs) for one in switches)
        if uses_input or len(switches) > MOST_SWITCHES:
            raise NoExactForm
        return switches

    def _entry(self, mode: str, is_abstraction: bool = False) -> Region:
        """Return the region in which runs enter a mode."""
        if not any(map(self.store.is_rough, self._fields[mode].values())):
            return Region(mode)
        if is_abstraction or self.abstracts:
            return Region(mode, is_abstraction=True)
        return Region(mode, (None,) * len(self._switches(mode)))

    def _name(self, region: Region) -> str:
        if region not in self._names:
            name = region.mode
            if region != self._entry(region.mode):
                pairs = zip(self._switches(region.mode), region.sides, strict=False)
                known = [f"{terms.scalar(switch.function):.30} {WORDS[side]} 0" for switch, side in pairs if side]
                name = f"{region.mode:.100}: {'abstraction' if region.is_abstraction else ', '.join(known):.80}"
                name += "" if region.left is None else " (leaving)"
                while name in self._original.modes or name in self._names.values():
                    name += "'"
            self._names[region] = name
            self._waiting.append(region)
        return self._names[region]

    def _mode(self, region: Region) -> Mode:
        field = self._fields[region.mode]
        if region.is_abstraction:
            field = {name: self.filippov.abstraction(rate, field) for name, rate in field.items()}
        else:
            field = dict.fromkeys(field, ZERO) if region.is_passing else self._field_in(region)
        rates = {name: terms.scalar(rate) for name, rate in field.items()}
        return Mode(rates, self._original.all_modes[region.mode].invariant)

    def _sides(self, region: Region) -> dict[Switch, Side]:
        switches = self._switches(region.mode) if region.sides else []
        return {switch: side for switch, side in zip(switches, region.sides, strict=True) if side}

    def _field_in(self, region: Region) -> Field:
        return self.filippov.resolved(self._fields[region.mode], self._sides(region))

    def _jumps_from(self, region: Region) -> Iterator[Jump]:
        source = self._names[region]
        left = region.left
        region = region._replace(left=None)
        for jump in (jump for jump in self._original.jumps if jump.leaves(region.mode)):
            if jump.when is not None and region.sides:  # no run follows the field of a side beyond the surface
                guard = self.filippov.within(jump.when, self._sides(region))
                if guard is False:
                    continue
                jump = replace(jump, when=terms.predicate(guard))
            yield replace(
                jump, source=source, target=self._name(self._on_surfaces(self._landing(region, jump), jump.reset))
            )
        guards: dict[Region, Truth] = {}
        for guard, target in self._placements(region) if region.is_passing else self._switchings(region, left):
            guards[target] = joined("or", guards.get(target, False), guard)
        for target, guard in guards.items():
            if guard is not False:
                yield Jump(source, self._name(target), when=terms.predicate(guard))

    def _landing(self, region: Region, jump: Jump) -> Region:
        """A run keeps its side of a switch, unless the jump changes that or the equations."""
        target = jump.target or region.mode
        if region.is_abstraction or not region.sides or self._fields[target] != self._fields[region.mode]:
            return self._entry(target, region.is_abstraction)
        are_kept = [self.store.free_names(one.function).isdisjoint(jump.reset) for one in self._switches(target)]
        if not all(are_kept) and Side.ON in region.sides:  # on the other side, there may be no sliding
            return self._entry(target)
        return Region(
            target, tuple(side if is_kept else None for side, is_kept in zip(region.sides, are_kept, strict=True))
        )

    def _on_surfaces(self, region: Region, values: Mapping[str, Term]) -> Region:
        """Runs that have just got those values begin to slide on each switch that these make 0, as from rest.

        They leave it at once if they cannot stay. Guards on s could not tell a 0 from its rounding error.
        """
        for index in (index for index, side in enumerate(region.sides) if side is None):
            function = self.store.rewriter(values)(self._switches(region.mode)[index].function)
            others = [other for other in range(len(region.sides)) if other != index]
            is_alone = not any(self._are_coupled(region.mode, index, other) for other in others)
            if is_alone and not self.store.is_rough(function) and self.filippov.simplifier.form(function).rational == 0:
                placed = region.with_side(index, Side.ON)
                region = placed if self._can_slide(placed) else region
        return region

    def _can_slide(self, region: Region) -> bool:
        """Tell whether the region has a field, whichever the sides are that it leaves open."""
        choices = [[side] if side else [Side.ABOVE, Side.BELOW] for side in region.sides]
        try:
            for sides in product(*choices):
                self._field_in(region._replace(sides=sides))
        except NoExactForm:
            return False
        return True

    def _placements(self, region: Region) -> Iterator[tuple[Truth, Region]]:
        """A run on the surface is put above it, where the guards of that side decide what it does."""
        index = region.sides.index(None)
        switch = self._switches(region.mode)[index]
        is_above, is_below = (terms.compare(relation, switch.function, ZERO) for relation in "><")
        yield is_below, region.with_side(index, Side.BELOW)
        if self._is_still(region, index):
            yield is_above, region.with_side(index, Side.ABOVE)
            yield terms.denied(joined("or", is_above, is_below)), region.with_side(index, Side.ON)
        else:
            yield terms.denied(is_below), region.with_side(index, Side.ABOVE)

    def _is_still(self, region: Region, index: int) -> bool:
        return self.filippov.is_still(self._switches(region.mode)[index], self._fields[region.mode])

    def _switchings(self, region: Region, left: int | None) -> Iterator[tuple[Truth, Region]]:
        """Where two switches that affect each other meet, Filippov's solution need not be unique."""
        moving = [index for index in range(len(region.sides)) if not self._is_still(region, index)]
        left_to_abstraction: set[int] = set()
        for pair in combinations(moving, 2):
            if self._are_coupled(region.mode, *pair):
                yield joined("and", *(self._is_on(region, index) for index in pair)), self._entry(region.mode, True)
                if any(region.sides[index] is Side.ON for index in pair):
                    left_to_abstraction.update(index for index in pair if region.sides[index] is not Side.ON)
        for index in moving:
            if index == left:
                yield self._slows_down(region, index), region
            elif index not in left_to_abstraction:
                yield from (self._leavings if region.sides[index] is Side.ON else self._arrivals)(region, index)

    def _are_coupled(self, mode: str, first: int, second: int) -> bool:
        """A switch whose rate depends on no choice is crossed like a guard, whatever the others do."""
        field = self._fields[mode]
        pair = [self._switches(mode)[index] for index in (first, second)]
        rates = [[field.get(name, ZERO) for name in self.store.free_names(one.function)] for one in pair]
        if not all(any(map(self.store.is_rough, own)) for own in rates):
            return False
        affects_other = any(one in self.filippov.switches_in(*own) for one, own in zip(pair, rates[::-1], strict=True))
        return affects_other or any(set(pair) <= set(self.filippov.switches_in(rate)) for rate in field.values())

    def _is_on(self, region: Region, index: int) -> Truth:
        """Return the condition that a run of the region is on the surface of that switch."""
        side = region.sides[index]
        function = self._switches(region.mode)[index].function
        return side is Side.ON or terms.compare("<=" if side is Side.ABOVE else ">=", function, ZERO)

    def _rates(self, region: Region, index: int) -> tuple[Rate, Rate, Rate]:
        """Return the rate of a switch above and below its surface, and the first less the second."""
        switch = self._switches(region.mode)[index]
        fields = (self._field_in(self._crossed(region, index, side)) for side in (Side.ABOVE, Side.BELOW))
        above, below = (self.filippov.rate(switch.function, field) for field in fields)
        change = self.filippov.simplifier.simplified(subtract(above, below))
        rates = [Rate(*bounds_over(self.store, rate, self._original.inputs)) for rate in (above, below, change)]
        return rates[0], rates[1], rates[2]

    def _crossed(self, region: Region, index: int, side: Side) -> Region:
        """Return the region on that side. A run that slides on another switch stops, if it has nothing to slide on."""
        crossed = region.with_side(index, side)
        if self._can_slide(crossed):
            return crossed
        sliding = [one is Side.ON and not self._is_still(region, place) for place, one in enumerate(crossed.sides)]
        sides = (Side.ABOVE if is_on else one for one, is_on in zip(crossed.sides, sliding, strict=True))
        return crossed._replace(sides=tuple(sides))

    def _arrivals(self, region: Region, index: int) -> Iterator[tuple[Truth, Region]]:
        """A run that comes to the surface crosses it if the far side leads on, and slides if that leads back."""
        side = region.sides[index]
        assert side is not None
        above, below, change = self._rates(region, index)
        near, far = (rate.oriented(side) for rate in ((above, below) if side is Side.ABOVE else (below, above)))
        compared = self.filippov.simplifier.compared
        is_on = self._is_on(region, index)
        arrives = joined("and", is_on, compared("<", near.high))
        yield joined("and", arrives, compared("<", far.high)), self._crossed(region, index, Side(-side.value))
        yield (
            joined("and", arrives, compared(">=", far.low), compared("<", change.low)),
            region.with_side(index, Side.ON),
        )
        repels = joined("and", compared(">=", near.high), compared("<=", far.low), compared(">=", change.high))
        is_unclear = joined(
            "or",
            repels,
            self._is_up_to_inputs(near),
            joined("and", compared("<", near.high), self._is_up_to_inputs(far)),
        )
        yield joined("and", is_on, is_unclear), self._entry(region.mode, True)

    def _leavings(self, region: Region, index: int) -> Iterator[tuple[Truth, Region]]:
        """A run slides until one side leads away from the surface."""
        above, below, change = self._rates(region, index)
        compared = self.filippov.simplifier.compared
        unclear = [joined("and", compared(">=", above.high), compared("<=", below.low), compared(">=", change.high))]
        for side, rate in ((Side.ABOVE, above), (Side.BELOW, below)):
            away = rate.oriented(side)
            beside = region.with_side(index, side)
            is_watched = self._slows_down(beside, index) is not True
            yield compared(">", away.low), beside._replace(left=index) if is_watched else beside
            if rate.low != rate.high:
                unclear.append(joined("and", compared("<=", away.low), compared(">", away.high)))
        yield joined("or", *unclear), self._entry(region.mode, True)

    def _slows_down(self, region: Region, index: int) -> Truth:
        """Return a condition that must hold before a run that has left the surface can come back to it.

        Such a run leaves along a tangent, so guards on s and its rate could not tell that from arriving.
        """
        side = region.sides[index]
        assert side is not None
        try:
            field = self._field_in(region)
            rate = self.filippov.rate(self._switches(region.mode)[index].function, field)
            change = self.filippov.rate(rate, field)
        except NoExactForm:
            return True
        uses_input = any(not self.store.free_names(one).isdisjoint(self._original.inputs) for one in (rate, change))
        return uses_input or self.filippov.simplifier.compared("<=" if side is Side.ABOVE else ">=", change)

    def _is_up_to_inputs(self, rate: Rate) -> Truth:
        """Return the condition that the inputs decide whether the rate is negative."""
        compared = self.filippov.simplifier.compared
        return rate.low != rate.high and joined("and", compared("<", rate.low), compared(">=", rate.high))
