"""The tuning constants of zonotope steps. None bears on soundness: the checker computes every set again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class _Zonotopes:
    # The room that is left for the checker's arithmetic.
    slack: float = 1e-11  # of each map of a set, relative to the sizes of its entries. The checker loses about 1e-13
    squaring_slack: float = 1e-13  # the same for each part of a stiff step, as squaring doubles the rounding errors
    curvature_slack: float = 1e-14  # the same for the second derivative of a path, which only bounds its bulge
    arguments_for_tiles: int = 6  # of a network at most. With more, 256 tiles are hardly smaller than the whole set
    error_for_tiles: float = 0.15  # of the range of a call's line; a smaller error gets no tiles,
    least_for_tiles: float = 1e-7  # and nor does one that is this part of its value
    gain_of_tiles: float = 0.8  # they are kept if they leave at most this part of the error
    excess_of_tiles: float = 0.25  # a tile is divided again if it stands out by this part of the sampled error,
    second_gain: float = 0.1  # and by this part of the bound
    activation_slack: float = 2e-11  # of a smooth activation's value, which the checker knows to 4e-12
    room: float = 0.002  # of the range of a guard or a margin, relative to its width
    product_room: float = 0.005  # of the error that is claimed for a product or a quotient
    curve_room: float = 0.025  # the same for a curve, which the checker bounds on subintervals
    least_error: float = 1e-7  # of a curve, relative to its value. A smaller one would need too many subintervals
    # A relaxation is fitted on a predicted set, and must then hold on the true one.
    drift_error: float = 0.003  # the least error, relative to the drift, whose prediction is no better
    error_growth: float = 1.03  # of the fitted error, beyond the room. A failed step costs more than this loses
    least_box: float = 1e-8  # of the predicted set, relative to its size, so that the slack is no surprise
    most_shortfall: float = 1.0  # by which an error grows further, if that of the last step was too small
    samples: int = 17  # of a curve, which then miss under 1% of a parabola's error
    # The exponential is a Taylor polynomial on a part of the step, which is then squared.
    base_norm: float = 0.55  # the largest spectral radius of |A| times that part. The checker allows more
    predicted_order: int = 6  # of that polynomial, where it only predicts a step
    few_levels: int = 2  # below this, one level too many costs much
    most_levels: int = 30  # of squaring
    # Order reduction.
    look_ahead: int = 4  # its metric looks 2^this reductions ahead, as what decays soon matters little
    shortest_partner: float = 0.02  # of the length of the generator that it takes up
    ridge: float = 1e-4  # keeps a frame regular where the set is flat
    least_scale: float = 1e-5  # of a state in a frame, relative to its amplitude, so that rounding noise does not count
    # The box beside the zonotope.
    face_rounds: int = 6  # of moving the faces further out, before a shorter step is tried
    face_push: float = 1.5  # times what a face lacks, as the others move out with it
    box_cells: int = 16  # into which the argument of a curve is cut on a face of the box, as in the checker


ZONOTOPES = _Zonotopes()
