"""The rules that every segment must pass, and what they measure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import mixing, rules, tube
from .certificate import Chunk
from .flow import Flow, enclose
from .frames import enclose_in_frame
from .given import StiffFlow
from .inputs import any_values
from .interval import Array
from .model import Dynamics
from .series import during
from .steady import enclose_steadily
from .steps import Slack, Steps

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # perhaps in other processes


@dataclass(frozen=True)
class Findings:
    """What checking some segments has measured."""

    slack: dict[str, Slack]  # by rule
    margins: dict[str, Slack]  # by proved property
    bounds: Array  # [segment, state, low or high]
    volumes: Array  # [segment]


def flow_of(model: Dynamics, steps: Steps) -> Flow:
    """By the kind of step that the witnesses have. Beside nominal solutions, there are those for any other inputs."""
    if not steps.stiff.order:
        flow = enclose(model, steps)
    elif steps.stiff.blocks:
        flow = enclose_in_frame(model, steps)
    else:
        flow = enclose_steadily(model, steps)
    if steps.segments[0].reach is None:
        return flow
    return replace(flow, reach=np.array([one.reach for one in steps.segments]), inputs=any_values(model, steps))


def check_steps(model: Dynamics, steps: Steps, flow: Flow) -> dict[str, Slack]:
    motion = during(flow.solutions[:, :-1])
    slack = {"exists": rules.check_exists(steps, flow)}
    if isinstance(flow, StiffFlow):
        slack["stretch"] = steps.confirm("stretch", "Λ", flow.stretch, steps.stretch)
    else:
        slack["stretch"] = rules.check_stretch(steps, flow)
    slack["radius"] = hand_on(model, steps, flow)
    return slack | {"tube": tube.check_tube(model, steps, motion), "bounds": rules.check_bounds(steps, motion)}


def hand_on(model: Dynamics, steps: Steps, flow: Flow) -> Slack:
    """The next set holds the end of each step: by 'radius', or by 'mixing' in its place."""
    if steps.basis.generator_terms.size:
        return mixing.check_mixing(model, steps, flow)
    if isinstance(flow, StiffFlow):
        return steps.confirm("radius", "the next δ", flow.radius, steps.radii[1])
    return rules.check_radius(steps, flow)


def combined(parts: list[Findings], chunks: list[Chunk]) -> Findings:
    by_number = np.argsort([segment.number for chunk in chunks for segment in chunk])
    slack = {rule: min(part.slack[rule] for part in parts) for rule in parts[0].slack}
    margins = {name: min(part.margins[name] for part in parts) for name in parts[0].margins}
    bounds = np.concatenate([part.bounds for part in parts])
    volumes = np.concatenate([part.volumes for part in parts])
    return Findings(slack, margins, bounds[by_number], volumes[by_number])
