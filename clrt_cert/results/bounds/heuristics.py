"""These numbers trade the sharpness of bounds and pictures against time and memory. None bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoundsHeuristics:
    """Each field is one such choice, with its reason."""

    # ---- Memory, in coefficients of polynomials
    # Enclosing a step again costs as much as checking it, so about 160 MB of paths are kept.
    cached_coefficients: int = 10_000_000
    # A batch of this size spreads numpy's overhead, and stays far below the cache above.
    batch_coefficients: int = 2_000_000
    # A question about an instant needs few segments, and should not pay for enclosing a large chunk.
    segments_per_batch: int = 64
    # Up to this many terms, a substitution is fastest as one matrix product.
    dense_substitution_terms: int = 300

    # ---- What a search may leave
    # An extreme that is this many times smaller than the width is sought relative to its own size: a margin near 0.
    near_zero_ratio: int = 50
    # Even then, the search in time settles for the tolerance times the width over this.
    finest_width_ratio: int = 1000
    # Refining below this share of the enclosure's own error gains nothing that one could see.
    error_share: float = 0.05
    # Differences below this share of a value are rounding errors.
    rounding_share: float = 1e-13
    # Where the sphere cuts a cell, about this share of the linear terms is lost as a nonlinear one would be.
    sphere_loss: float = 0.1

    # ---- Ranges of polynomials
    # Each round halves one axis, so this lets a few axes become very narrow.
    range_rounds: int = 80
    # These limit the cells that are refined in a round: by the bounds that are asked for, but never below the second.
    range_cells_per_bound: int = 24
    range_fewest_cells: int = 400

    # ---- Expressions on slices
    # Products are truncated to about this many terms, beyond which halving the domain is cheaper.
    expression_terms: int = 300
    # Products get at least this degree if it is affordable, even where the states are linear.
    expression_degree: int = 6
    # These limit the halving: in depth, in cells for each slice, and in coefficients of all nodes of the expression.
    expression_halvings: int = 14
    expression_cells_per_slice: int = 256
    expression_coefficients: int = 5_000_000
    # Truncation may add this share of the enclosure's own error, and this share of the value, without a halving.
    truncation_share: float = 0.2
    truncation_floor: float = 1e-12

    # ---- The search in time
    # The loss falls with the square of a slice's length, so ten divisions by three reach any tolerance.
    time_rounds: int = 10
    time_parts: int = 3
    # At most this many new slices are enclosed in a round.
    time_slices: int = 1500
    # An extreme is given up once a round gains less than this share of what is left to gain.
    least_gain: float = 0.2
    # If an expression is undefined on some slices, about this many are tried at an instant, with this tolerance.
    undefined_probes: int = 5
    undefined_tolerance: float = 0.5
    # The time of an extreme is sought on this many grids, each with this many points on either side of the best.
    time_zooms: int = 2
    time_grid: int = 8

    # ---- The search under constraints
    # Each round halves one axis of a part.
    part_rounds: int = 70
    # Questions that are searched together share the work of a round, but also its memory.
    questions_per_batch: int = 100
    # These limit the parts of one batch that are halved in a round: by the questions, from below, and by memory.
    parts_per_question: int = 40
    fewest_parts: int = 600
    part_coefficients: int = 1_500_000
    # An axis gains by this power of its width, so that no other is halved for ever.
    width_exponent: float = 0.25
    # Below this share of the objective's spread, halving an axis gains only rounding errors.
    least_promise: float = 1e-11
    # Leaving out small terms may cost this share of the tolerance, which counts as no more than the second number.
    pruning_share: float = 0.003
    pruning_tolerance: float = 0.01
    # Terms that add up to this share of a row's own error may join it in any case.
    negligible_share: float = 0.2
    # Halving σ does not take back what inputs or kinks add during a step, so such a step starts as this many spans.
    forced_spans: int = 2
    # Products on parts have the highest degree up to this whose terms are affordable. Quadratic ones may be more.
    product_degree: int = 5
    product_terms: int = 90
    quadratic_product_terms: int = 600
    # Few constraints bind on one part, and each weight costs a step of the simplex method in each sweep.
    weighted_constraints: int = 6
    weight_sweeps: int = 2
    # Newton's method needs few steps on constraints that are nearly linear.
    probe_corrections: int = 4
    # A probe may miss a limit by this share of the function's spread over the cell.
    probe_miss: float = 1e-4
    # The time of an extreme is sought again within this many hundredths of the window, on either side.
    zoom_percent: int = 1
    # If a window may hold more cycles than this, they are not told apart.
    distinct_cycles: int = 6

    # ---- Pictures
    # An outline may add this share of the picture's size, which is about a pixel on a screen.
    pixel: float = 1.5e-3
    # A band looks smooth with this many slices, and a swept region with this many.
    slices_in_time: int = 160
    slices_in_plane: int = 40
    # A segment is drawn in at most this many slices, however it bends.
    slices_per_segment: int = 40
    # Beyond about this many polygons, drawing takes longer than a reader will wait. Those of parts cost more each.
    slice_polygons: int = 20_000
    part_polygons: int = 6000
    # The polynomials of all polygons of slices have at most this many coefficients.
    polygon_coefficients: int = 3_000_000
    # Each round halves the worst cells along one axis. Those within this factor of the worst count as such.
    polygon_halvings: int = 40
    worst_factor: int = 4
    # A bend along the set hides within it, so it counts for this much of one across it.
    lengthwise_bend: float = 1 / 8
    # With more axes than this, a polygon's quadratic terms are too many to keep.
    quadratic_axes: int = 9
    # A polygon has exact edges along this many of its longest linear terms.
    exact_edges: int = 4
    # A round set also gets edges all around: the first number if it is one of few cells, and else the second.
    fine_edges: int = 48
    coarse_edges: int = 20
    few_cells: int = 1000
    # The half-planes of this many parts are bounded together.
    parts_per_batch: int = 250

    # Zonotopes.
    # A zonotope keeps at most so many generators, and fewer if those of all segments would have over so many numbers.
    chord_generators: int = 160
    chord_numbers: int = 6_000_000
    # So many values of linear functions are computed at once.
    chord_entries: int = 2_000_000
    # If the runs' times differ by less than this part of a chord's length, the time tells where on it they are.
    sharp_clock: float = 1e-3
    # A band against time has so many columns, each about a pixel wide.
    band_columns: int = 900
    # Grids over the boxes of zonotopes.
    grid_cells: int = 256
    least_grid_parts: int = 4  # along each state; an expression in more states gets no grid
    most_grids: int = 30  # for one bound,
    most_rational_grids: int = 2000  # or so many for a rational expression


BOUNDS = BoundsHeuristics()
