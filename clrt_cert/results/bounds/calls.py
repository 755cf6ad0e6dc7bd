"""This bounds expressions that call networks, or have powers whose base may be 0.

A call is a linear function of its arguments plus a rest, which is bounded on a box around them. The slopes and the rest
become further inputs of the expression. A power is just such a rest.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from math import inf
from typing import Any

import numpy as np

from clrt_cert.networks.network import Network
from clrt_checker.api import Interval, Meter, Tape, in_reading_order
from clrt_checker.further_api import copied, extended, network_ranges, power_range

Bounder = Callable[[Tape, Interval], Interval]  # of the outputs of a tape without calls, from boxes around its inputs


def with_calls(
    tape: Tape, checked: Mapping[str, Any], networks: Mapping[str, Network], boxes: Interval, bounded: Bounder
) -> Interval:
    """The result holds the outputs [box, output] of a tape. The `checked` networks are the checker's copies."""
    names = {network.index: name for name, network in checked.items()}
    as_written = tape
    tape = tape.copy()
    tape.outputs = as_written.outputs
    calls = [index for index in in_reading_order(extended(tape)) if tape.nodes[index].op in ("network", "power")]
    if not calls:
        return bounded(as_written, boxes)
    if not boxes.shape[0]:
        return Interval.zeros(0, len(tape.outputs))
    for count, call in enumerate(calls):
        if tape.nodes[call].op == "power":
            base, exponent = tape.nodes[call].operands
            bases = bounded(_linearised(tape, calls[:count], [base]), boxes)
            boxes = Interval.join([boxes, power_range(bases, Interval.of([tape.exact(exponent)]))])
            continue
        of_network, of_entry, *arguments = tape.nodes[call].operands
        name = names[tape.exact(of_network)]
        entry = int(tape.exact(of_entry) or 0)
        ranges = bounded(_linearised(tape, calls[:count], arguments), boxes)
        slopes = np.nan_to_num(networks[name].derivatives(list(ranges.mid.T))[entry].T)
        rest = network_ranges(checked[name], (entry,), ranges, Meter(inf), slopes[:, None])
        boxes = Interval.join([boxes, rest, Interval(slopes)])
    return bounded(_linearised(tape, calls, tape.outputs), boxes)


def _linearised(tape: Tape, calls: list[int], outputs: list[int]) -> Tape:
    """The result has those nodes as its outputs. Each of the calls has inputs for its rest and its slopes."""
    counts = [len(tape.nodes[call].operands) - 1 for call in calls]
    firsts = dict(zip(calls, (tape.inputs + np.cumsum([0, *counts])).tolist(), strict=False))
    result = Tape(tape.inputs + sum(counts))
    copies = {index: index for index in range(tape.inputs)}
    wanted = tape.copy()
    wanted.outputs = outputs
    for index in (index for index in in_reading_order(wanted) if index >= tape.inputs):
        operands = [copies[operand] for operand in tape.nodes[index].operands]
        if index in firsts:
            terms = [result.multiply(slope, one) for slope, one in enumerate(operands[2:], firsts[index] + 1)]
            copies[index] = reduce(result.add, terms, firsts[index])
        else:
            copies[index] = copied(result, tape.nodes[index], operands)
    result.outputs = [copies[index] for index in outputs]
    return result
