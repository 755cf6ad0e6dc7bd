"""The choice of the explicit stepper that suits a set and a field."""

from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.model.settings import Settings

from .forced import ForcedPointStepper, ForcedPolynomialStepper
from .generators import GeneratorStepper
from .smooth import PointStepper, PolynomialStepper


def stepper_for(ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float) -> Stepper:
    """Return a Taylor stepper for the kind of centre that the start has, and for any inputs and kinks of the field."""
    is_point = ivp.start.basis.size == 1
    is_forced = ivp.field.smooth is not None
    kind: type[Stepper]
    if ivp.start.shape.generators:
        kind = GeneratorStepper
    elif is_forced:
        kind = ForcedPointStepper if is_point else ForcedPolynomialStepper
    else:
        kind = PointStepper if is_point else PolynomialStepper
    return kind(ivp, options, settings, rounding_margin)
