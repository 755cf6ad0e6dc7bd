"""This bounds expressions that call networks. Each call is bounded on a box around its arguments."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from clrt_checker.api import Interval, Meter, Tape, copied, in_reading_order, network_ranges

Bounder = Callable[[Tape, Interval], Interval]  # of the outputs of a tape without calls, from boxes around its inputs


def with_calls(tape: Tape, networks: Mapping[str, Any], boxes: Interval, bounded: Bounder) -> Interval:
    """The result holds the outputs [box, output] of a tape. Each call becomes one more input, from the inside out."""
    by_index = {network.index: network for network in networks.values()}
    calls = [index for index in in_reading_order(tape) if tape.nodes[index].op == "network"]
    results: dict[tuple[int, ...], Interval] = {}
    for count, call in enumerate(calls):
        of_network, of_entry, *arguments = tape.nodes[call].operands
        network = by_index[tape.exact(of_network)]
        if (key := (of_network, *arguments)) not in results:
            ranges = bounded(_without(tape, calls[:count], arguments), boxes)
            entries = tuple(range(network.results))
            results[key] = (
                network_ranges(network, entries, ranges, Meter(inf))
                if boxes.shape[0]
                else Interval.zeros(0, len(entries))
            )
        boxes = Interval.join([boxes, results[key][:, int(tape.exact(of_entry) or 0), None]])
    return bounded(_without(tape, calls, tape.outputs) if calls else tape, boxes)


def _without(tape: Tape, calls: list[int], outputs: list[int]) -> Tape:
    """The result has those nodes as its outputs, and a further input in place of each of the calls."""
    result = Tape(tape.inputs + len(calls))
    copies = {index: place for place, index in enumerate([*range(tape.inputs), *calls])}
    wanted = tape.copy()
    wanted.outputs = outputs
    for index in in_reading_order(wanted):
        if index not in copies:
            node = tape.nodes[index]
            copies[index] = copied(result, node, [copies[operand] for operand in node.operands])
    result.outputs = [copies[index] for index in outputs]
    return result
