"""The methods by which stiff steps carry their error, and the orders that suit each."""

from enum import Enum, auto

from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.values import jacobian_of

from .frameless import BoxPropagator, MetricPropagator
from .frames import FramePropagator
from .generators import StiffGeneratorStepper
from .propagation import ErrorPropagator
from .stepper import StiffOrders, StiffStepper

# A frame costs about 11·n² numbers in each step, so it suits few states.
FRAMES_FIRST_UP_TO = 24  # the number of states up to which frames are tried first
FRAMES_AT_ALL_UP_TO = 64  # and up to which they are tried when the other methods fail

FOR_FRAMES = StiffOrders(path=10, defect=21, jacobian=6, resolution=1e-8)
FOR_GENERATORS = StiffOrders(path=6, defect=13, jacobian=3, resolution=1e-8)  # the inputs keep the steps short
FOR_LARGE_MODELS = StiffOrders(path=7, defect=12, jacobian=1, resolution=1e-5)
FOR_AFFINE_MODELS = StiffOrders(path=10, defect=11, jacobian=1, resolution=1e-5)  # the defect has the path's degree


class StiffMethod(Enum):
    """A method says in which coordinates the error of a stiff step is bounded."""

    FRAMES = auto()  # new ones for each step, which keep fast and slow motion apart. For small nonlinear models
    METRIC = auto()  # one norm for many steps. For a model whose Jacobian changes little
    BOXES = auto()  # the states themselves. For a large model whose states only help each other grow, as in diffusion


def stiff_stepper(
    ivp: InitialValueProblem, options: StepOptions, settings: Settings, method: StiffMethod, rounding_margin: float
) -> StiffStepper:
    """Return a stiff stepper with that method. A set with generators always takes frames."""
    if ivp.start.shape.generators:
        return StiffGeneratorStepper(ivp, options, settings, FramePropagator(rounding_margin), FOR_GENERATORS)
    if method is StiffMethod.FRAMES:
        return StiffStepper(ivp, options, settings, FramePropagator(rounding_margin), FOR_FRAMES)
    propagator: ErrorPropagator
    if method is StiffMethod.BOXES:
        propagator = BoxPropagator(rounding_margin)
    else:
        propagator = MetricPropagator(rounding_margin, ivp.duration)
    orders = FOR_AFFINE_MODELS if jacobian_of(ivp.field).are_constant else FOR_LARGE_MODELS
    return StiffStepper(ivp, options, settings, propagator, orders)
