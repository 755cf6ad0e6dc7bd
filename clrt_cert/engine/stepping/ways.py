"""The one place that chooses among the ways of stepping."""

from ...settings import Settings
from .forced import ForcedPointStepper, ForcedPolynomialStepper
from .generators import GeneratorStepper
from .smooth import PointStepper, PolynomialStepper
from .stepper import Course, Plan, Stepper


def stepper_for(course: Course, plan: Plan, settings: Settings, care: float) -> Stepper:
    is_point = course.start.basis.size == 1
    way: type[Stepper]
    if course.start.shape.generators:
        way = GeneratorStepper
    elif course.field.smooth:
        way = ForcedPointStepper if is_point else ForcedPolynomialStepper
    else:
        way = PointStepper if is_point else PolynomialStepper
    return way(course, plan, settings, care)
