"""The ways in which stiff steps carry their error, and the orders that suit each."""

from enum import Enum, auto

from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.values import slopes_of

from .carrier import Carrier
from .driven import DrivenStepper
from .frames import FrameCarrier
from .steady import BoxCarrier, MetricCarrier
from .stepper import Manner, StiffStepper

MOST_FRAMED, IF_NEED_BE = 24, 64  # states: for which frames come first, and for which they can be afforded
SMALL = Manner(degree=10, order=21, jacobian=6, resolution=1e-8)
DRIVEN = Manner(degree=6, order=13, jacobian=3, resolution=1e-8)
LARGE = Manner(degree=7, order=12, jacobian=1, resolution=1e-5)
AFFINE = Manner(degree=10, order=11, jacobian=1, resolution=1e-5)


class StiffMethod(Enum):
    FRAMES = auto()
    METRIC = auto()
    BOXES = auto()


def stiff_stepper(
    ivp: InitialValueProblem, options: StepOptions, settings: Settings, way: StiffMethod, rounding_margin: float
) -> StiffStepper:
    carrier: Carrier
    if ivp.start.shape.generators:
        return DrivenStepper(ivp, options, settings, FrameCarrier(rounding_margin), DRIVEN)
    if way is StiffMethod.FRAMES:
        return StiffStepper(ivp, options, settings, FrameCarrier(rounding_margin), SMALL)
    carrier = BoxCarrier(rounding_margin) if way is StiffMethod.BOXES else MetricCarrier(rounding_margin, ivp.duration)
    return StiffStepper(ivp, options, settings, carrier, AFFINE if slopes_of(ivp.field).are_constant else LARGE)
