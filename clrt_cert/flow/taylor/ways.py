"""The one place that chooses among the ways of stepping."""

from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.model.settings import Settings

from .forced import ForcedPointStepper, ForcedPolynomialStepper
from .generators import GeneratorStepper
from .smooth import PointStepper, PolynomialStepper


def stepper_for(ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float) -> Stepper:
    is_point = ivp.start.basis.size == 1
    way: type[Stepper]
    if ivp.start.shape.generators:
        way = GeneratorStepper
    elif ivp.field.smooth:
        way = ForcedPointStepper if is_point else ForcedPolynomialStepper
    else:
        way = PointStepper if is_point else PolynomialStepper
    return way(ivp, options, settings, rounding_margin)
