"""The rules that every segment must pass, and what they measure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import mixing, rules, tube
from .certificate import Chunk
from .flow import Flow
from .interval import Array
from .model import Dynamics
from .series import during
from .steps import Slack, Steps

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # perhaps in other processes


@dataclass(frozen=True)
class Findings:
    """What checking some segments has measured."""

    slack: dict[str, Slack]  # by rule
    margins: dict[str, Slack]  # by proved property
    bounds: Array  # [segment, state, low or high]
    volumes: Array  # [segment]


def check_steps(model: Dynamics, steps: Steps, flow: Flow) -> dict[str, Slack]:
    motion = during(flow.solutions[:, :-1])
    return {
        "exists": rules.check_exists(steps, flow),
        "stretch": rules.check_stretch(steps, flow),
        "radius": hand_on(model, steps, flow),
        "tube": tube.check_tube(model, steps, motion),
        "bounds": rules.check_bounds(steps, motion),
    }


def hand_on(model: Dynamics, steps: Steps, flow: Flow) -> Slack:
    """The next set holds the end of each step: by 'radius', or by 'mixing' in its place."""
    if steps.basis.generator_terms.size:
        return mixing.check_mixing(model, steps, flow)
    return rules.check_radius(steps, flow)


def combined(parts: list[Findings], chunks: list[Chunk]) -> Findings:
    by_number = np.argsort([segment.number for chunk in chunks for segment in chunk])
    slack = {rule: min(part.slack[rule] for part in parts) for rule in parts[0].slack}
    margins = {name: min(part.margins[name] for part in parts) for name in parts[0].margins}
    bounds = np.concatenate([part.bounds for part in parts])
    volumes = np.concatenate([part.volumes for part in parts])
    return Findings(slack, margins, bounds[by_number], volumes[by_number])
