"""The constants of error control. None of them bears on soundness: each trades tightness against time.

An *error* here is relative to the set's half-width, as forecast for its worst later time (see `forecast.py`).
The *goal* is the error within which a flowpipe should end. The *effort* of a step is its cost, where that of a step
with few terms is 1.
"""

from dataclasses import dataclass

from clrt_cert.flow.taylor.derivatives import Orders


@dataclass(frozen=True)
class FirstOptions:
    """The step options with which a flowpipe begins."""

    orders: Orders = Orders(10, 3, 8)  # in time, of the centre, the Jacobian and the gradient
    orders_of_ball: Orders = Orders(5, 2, 4)  # the method clrt takes short steps in any case
    orders_with_inputs: Orders = Orders(5, 1, 2)  # the steps are short, and the gradient's enclosure carries no error
    orders_across_kinks: Orders = Orders(7, 2, 5)  # for a set that loses far more there than higher orders would gain
    step_norm: float = 1.5  # the most that h·|∂f/∂x| should be at the first of those, without inputs and kinks
    long_step_rounding: float = 100.0  # the factor by which such a step may amplify the rounding errors
    accuracy: float = 1e-3  # in tolerances, the remainders in time before they are amplified
    degree: int = 6  # the highest first degree
    terms: int = 40  # and the most terms for it, which cost next to nothing
    bent: float = 2.0  # the nonlinearity from which more of both are worth it
    degree_if_bent: int = 10
    terms_if_bent: int = 70
    quadratic_terms: int = 600  # so many are spent on degree 2, without which the rates of the terms cannot be fitted
    straight: float = 1e-3  # the nonlinearity below which degree 1 may well do
    quadratic_terms_if_straight: int = 60
    affordable_terms: int = 3000  # that any later degree may have
    work_for_bounds: int = 500_000  # products of terms in one evaluation of the field; beyond it, split instead
    work_for_properties: int = 200_000  # a property needs no tight tube, so this is tried first
    generators_per_state: int = 6  # with fewer, order reduction loses more than the tolerance
    many_states: int = 8  # further states get only the two that every state has


@dataclass(frozen=True)
class Goals:
    """How the goal follows from the tolerance, and when it changes."""

    of_tolerance: float = 0.75  # the usual goal; the search for the final bounds takes the rest of the tolerance
    retry_above: float = 0.8  # in tolerances, the final error that calls for another attempt
    retry_costly_above: float = 2.5  # the same for a piece of a split set, or for a very high degree
    most_retries: int = 3  # of a flowpipe, and of one step
    greatest_gain: float = 30.0  # by which one retry may lower the goal
    before_the_end: float = 2.0  # an error on the way may be this many times the final one
    kept_on_restart: float = 0.3  # steps are kept while their error is within this part of the goal
    handed_on: float = 0.5  # the same for the set that a first attempt leaves to a later stage, which cannot go back
    relaxation: float = 4.0  # the factor by which a goal that is out of reach is raised
    of_margin: float = 0.4  # the part of a property's simulated margin that the error may take
    loosest: float = 0.1  # no margin raises the goal above this, or the pictures would be of no use
    finest: float = 1e-5  # the fear of feedback never asks for less
    finest_with_inputs: float = 3e-4  # below this, the steps and the generators grow too many
    beside_inputs: float = 0.08  # the goal is at least this part of the error that inputs make in any case
    harmless_feedback: float = 0.15  # the part of the goal up to which an error may feed on itself
    against_feedback: float = 6.0  # the factor by which the goal falls beyond that


@dataclass(frozen=True)
class Spending:
    """How the goal is divided among the steps."""

    advance: float = 0.15  # the part of what is left that may be spent ahead of time
    most_saved: float = 3 * advance  # so a long quiet stretch cannot hide a sudden rise
    greatest_rate: float = 4.0  # how far the savings of earlier options may raise the rate of spending
    with_inherent: float = 0.2  # what may be spent besides, relative to an error that no options would lower
    full_share_effort: float = 6.0  # cheaper options spend less than their share, and leave it to costly ones
    least_share: float = 0.1  # the part of its share that the cheapest may spend
    for_time: float = 0.3  # the part for the remainders of the series in time
    for_time_with_inputs: float = 0.5  # there the length of the steps makes most of the error
    least_for_time: float = 0.006  # below this, shorter steps cost more than they gain
    growth: float = 0.4  # an error may always double up to the goal, and beyond that grow by this part
    growth_with_inputs: float = 0.1  # their error is large from the start


@dataclass(frozen=True)
class Degrees:
    """When the degree is raised, and when the set is split instead."""

    young_steps: int = 16  # for so many steps the higher terms still build up
    young_gain: float = 4.0  # so this much more is asked of a degree then
    greatest_leap: float = 2.2  # afterwards, the most by which one raise multiplies the effort
    first_efficacy: float = 0.8  # the logarithm of what a raise gains, over that of its forecast, until one is seen
    least_efficacy: float = 0.2  # a measured one is kept above this, or one poor raise would call for a huge degree
    greatest_efficacy: float = 1.2  # and below this, so that one lucky raise does not make the next too small
    safety: float = 1.3  # the factor by which any raise aims beyond what is needed, as its forecast is rough
    least_needed: float = 1.5  # the least factor that counts as needed; less is not worth taking a step again
    cheap_effort: float = 2.5  # up to this, a higher degree is always better than a split
    greatest_effort: float = 25.0  # and beyond this, a split that gains enough always is
    split_gain: float = 3.0  # the least factor by which halving must lower the truncation, as it doubles the work
    split_candidates: int = 3  # the axes on which halving is tried out
    halvings_if_loose: int = 3  # so many are made for a loose set even if they gain less
    split_beside_inherent: float = 0.3  # no split for a truncation below this part of the inherent error
    negligible_drop: float = 0.03  # the part of what is left that may go to terms which a raise drops
    lowering_effort: float = 1.3  # the effort from which a degree is lowered once the set has collapsed
    lowering_drop: float = 0.1  # the part of what is left that may be spent on that
    fine_grade: int = 4  # of the axis that bends most; the other axes' grades can then differ by quarters
    coarse_grade: int = 2  # the same at high degrees, where fewer shapes are worth trying
    fine_up_to: int = 7  # the degree at which the one gives way to the other
    product_lag: float = 0.2  # the bound on what a product drops falls more slowly than the terms, by this rate
    slowest_rate: float = 0.25  # terms that seem not to fall are taken to fall this fast
    unknown_rate: float = 3.0  # for a set that has only linear terms so far
    most_per_raise: int = 5  # degrees; the fitted rates are not trusted further
    least_gain: float = 0.5  # the logarithm of the gain that is worth a raise
    pairs_per_overhead: int = 12_000  # the products of terms that cost as much as the rest of a step


@dataclass(frozen=True)
class Absorption:
    """When the error ellipsoid becomes axes of the centre, which stops the wrapping effect."""

    noticed_inflation: float = 0.7  # the logarithm of the factor by which the ellipsoid has been inflated so far
    coming_inflation: float = 3.0  # and of that still to come, from which absorbing pays
    again_at: float = 2.0  # what inflation may add before the next time, relative to the steps' own errors
    usual_depth: float = 0.4  # the degree to which the new axes depend on ξ, relative to the centre's
    greatest_depth: float = 0.8  # beyond this, a higher degree of the centre gains more
    costly_coefficients: int = 700  # of a set, from which it gets more generators only if a property needs them
    more_generators: float = 1.7  # the factor by which they grow in number when they are too few


@dataclass(frozen=True)
class Trends:
    """How steps that have grown short, or errors that have grown large, are noticed."""

    trend_steps: int = 50  # so many show a trend
    few_steps: int = 4  # fewer are not worth keeping on a restart, which costs a recast
    review_every: int = 8  # steps between two looks at their length, and at a lower degree
    slow: float = 0.6  # a step relative to those of the simulation, from which a sketch is tried
    sketch_gain: float = 100.0  # the factor by which it must lower the remainder in time
    sketch_terms: int = 50  # the most that it may have, so that it costs little beside the centre
    crawling: float = 0.1  # the same length, from which the set is split
    vague_gradient: float = 0.05  # if the gradient's enclosure is this wide, which shows that the set is to blame
    stalled: float = 0.003  # the same length, from which a set that cannot be split is given up
    ruined: float = 1000.0  # if its error is this many times its width
    hopeless: float = 30.0  # an error this many times the width ends the flowpipe of a set that can be split
    most_sharpenings: int = 3  # further attempts for the sake of a property


@dataclass(frozen=True)
class Splits:
    """What the halves of a set keep, and when a kink calls for them."""

    kept_before_stop: float = 0.8  # the most of its steps that they keep if the set stopped; the last are loose
    worth_sharing: float = 0.2  # the least part of the steps that is worth the recast
    driven: float = 0.7  # if inputs made this part of every width, no split can help
    unnamed_relevance: float = 0.05  # of a state that no undecided property names, beside one that it does
    kink_loss: float = 2.5  # in tolerances, what a set may lose at kinks
    kink_crowd: float = 5.0  # beyond so many pieces, that grows with their square, as the gain of a split falls
    kink_share: float = 0.15  # of an axis in the width across the kink, from which halving it is worth the work
    kink_before_the_end: float = 10.0  # on the way the loss may be this many times as large
    kink_inherited: float = 0.1  # the part of that loss which the halves may inherit


@dataclass(frozen=True)
class Forecasts:
    """The simulation from which errors are forecast."""

    solutions: int = 24  # besides the middle one; enough to see the set's width and its bending
    own_solutions: int = 12  # those from the piece's own cell; the others show the width of the whole set
    rows: int = 24  # of later errors, that are carried backward
    probes: int = 12  # times at which the interval Jacobian is evaluated
    most_amplified: float = 1e4  # a set that folds would otherwise ask for any accuracy
    hidden: float = 0.3  # the part of the width up to which an error inside the whole set does no harm
    cube_loss: float = 1.3  # about what bounds lose by taking the cube for an absorbed error
    feedback: float = 0.2  # the part by which an error may feed on itself
    calm: float = 30.0  # the fall in the bending from which pieces may be merged, and the degree lowered
    worth_merging: float = 0.3  # the part of the steps that must remain for that


@dataclass(frozen=True)
class StiffSteps:
    """When stiff steps pay, and the attempts that are made with them."""

    most_explicit_states: int = 100  # beyond this, explicit steps are not tried at all
    cheap_states: int = 20  # beyond this, the cost of an explicit step grows with their square
    many_steps: int = 1000  # explicit ones, from which stiff steps pay
    many_with_generators: int = 6000  # generators are tighter than stiff steps, so they are kept for longer
    many_if_affine: int = 100  # the stiff steps of a large affine field are cheap
    beside_simulation: int = 4  # explicit steps for each simulated one, if the decay and not the solution limits them
    review_every: int = 64  # steps between two looks at the eigenvalues
    samples: int = 60  # times at which the Jacobian is simulated
    box_growth: float = 8.0  # the logarithm of the growth that a box may show over the horizon
    degrees: tuple[int, ...] = (2, 4, 7, 10)  # of the successive attempts
    accuracy: float = 0.01  # of the first attempt, in tolerances
    accuracy_of_boxes: float = 0.2  # those are for models that damp their errors
    finer: float = 0.03  # the accuracy of each attempt, beside that of the one before
    framed_terms: int = 300  # that the centre of a nonlinear model may have
    numbers: int = 6500  # that a centre may have in all, as each step writes many of those
    split_above: float = 0.1  # the error, relative to the width, from which a set is split
    at_kinks: float = 5.0  # so many tolerances count as tight there
    least_reach: float = 0.1  # the part of the span that a second attempt must reach, or the next method has its turn
    more_steps: int = 5  # the factor for a property that the length of the steps leaves undecided
    response_accuracy: float = 1e-7  # of the impulse responses, whose error is multiplied by the horizon
    response_time: float = 0.4  # the part of the time limit that they may take


@dataclass(frozen=True)
class LocalControl:
    """For stages that an event ends, where errors are judged beside the present widths."""

    for_time: float = 0.02  # the part of the allowed error for the remainders in time and for rounding
    narrowest: float = 1e-5  # relative to a state's size, the least width that counts
    remembered: float = 0.1  # the part of a state's greatest width that goes on counting when it shrinks
    evenness: float = 0.05  # the part of the greatest width that any other counts as, if they share their error
    beside_inputs: float = 0.03  # the part of the inputs' effect that may be lost without counting
    absorb_at: float = 2.0  # the logarithm of the ellipsoid's inflation from which it is absorbed
    absorb_again_at: float = 0.7  # the same once the centre has the axes, which cost nothing more then
    worth_absorbing: float = 0.03  # the part of the allowed error below which it is left as it is
    absorbed_terms: int = 700  # the most that the centre may have with them
    long_steps_from: int = 20  # steps left, from which higher orders pay if a decay keeps the steps short
    long_step_norm: float = 2.5  # h·|∂f/∂x| at those orders
    long_step_orders: Orders = Orders(12, 4, 12)  # the highest of the fixed steps
    stiff_from: float = 150.0  # explicit steps left, from which stiff steps pay


FIRST = FirstOptions()
GOALS = Goals()
SPENDING = Spending()
DEGREES = Degrees()
ABSORPTION = Absorption()
TRENDS = Trends()
SPLITS = Splits()
FORECASTS = Forecasts()
STIFF = StiffSteps()
LOCAL = LocalControl()
