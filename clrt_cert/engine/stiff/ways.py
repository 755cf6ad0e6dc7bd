"""The ways in which stiff steps carry their error, and the orders that suit each."""

from enum import Enum, auto

from ...settings import Settings
from ..stepping.stepper import Course, Plan
from .carrier import Carrier
from .driven import DrivenStepper
from .frames import FrameCarrier
from .steady import BoxCarrier, MetricCarrier
from .stepper import Manner, StiffStepper
from .values import slopes_of

MOST_FRAMED, IF_NEED_BE = 24, 64  # states: for which frames come first, and for which they can be afforded
SMALL = Manner(degree=10, order=21, jacobian=6, resolution=1e-8)
DRIVEN = Manner(degree=6, order=13, jacobian=3, resolution=1e-8)
LARGE = Manner(degree=7, order=12, jacobian=1, resolution=1e-5)
AFFINE = Manner(degree=10, order=11, jacobian=1, resolution=1e-5)


class Way(Enum):
    FRAMES = auto()
    METRIC = auto()
    BOXES = auto()


def stiff_stepper(course: Course, plan: Plan, settings: Settings, way: Way, care: float) -> StiffStepper:
    carrier: Carrier
    if course.start.shape.generators:
        return DrivenStepper(course, plan, settings, FrameCarrier(care), DRIVEN)
    if way is Way.FRAMES:
        return StiffStepper(course, plan, settings, FrameCarrier(care), SMALL)
    carrier = BoxCarrier(care) if way is Way.BOXES else MetricCarrier(care, course.duration)
    return StiffStepper(course, plan, settings, carrier, AFFINE if slopes_of(course.field).are_constant else LARGE)
