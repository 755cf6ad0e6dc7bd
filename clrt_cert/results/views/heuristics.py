"""These numbers shape the pictures and the report. None bears on what is proved."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ViewHeuristics:
    """Each field is one such choice, with its reason."""

    # A dozen simulations show the spread of the runs without hiding the tube.
    trajectories: int = 12
    # A simulated run is sampled about once for each pixel.
    samples: int = 1000
    # It is also sampled this share of the span before and after each jump, so that a reset shows as a gap.
    around_jump: float = 1e-7
    # With more jumps than this, the samples around them would outnumber the pixels.
    sampled_jumps: int = 3000
    # A tube for all time is drawn for this many times the computed span, to show the set that is never left.
    endless_span: float = 1.4
    # An ellipse with this many corners looks round.
    ellipse_corners: int = 48
    # A set that spans less than this share of the view would not be seen, and gets a ring.
    least_visible: float = 0.012
    # A set that spans this share of the view is paler, so that the simulations show on it.
    large_share: float = 0.5
    # The edges of more ellipsoids than this would be a solid mass.
    outlined_ellipsoids: int = 200
    # More polygons than this are drawn as one image, even in a vector format, to keep the file small.
    vector_polygons: int = 500
    # A property's limit is traced on a grid with this many points on a side.
    limit_grid: int = 240
    # It is looked for this many widths of the view beyond the tube. One that is further away would shrink the tube.
    limit_reach: float = 0.6
    # The view then extends beyond the limit by this share of its width.
    limit_room: float = 0.05
    # A property of one instant is drawn this share of the view wide on either side, so that it is seen.
    instant_width: float = 0.002
    # Only the presence of a run in a mode is asked for, so any bound will do.
    presence_tolerance: float = 0.5
    # An expression is bounded over so many spans of time (against time, in a plane), to a tolerance of a few pixels.
    expression_columns: int = 300
    expression_polygons: int = 200
    expression_tolerance: float = 0.02
    # Longer names would crowd out the picture.
    label_length: int = 80
    # A figure gets a second column above the first number of views, and a third above the second.
    views_per_columns: tuple[int, int] = (3, 8)
    # The report draws and bounds this many variables, which fill a page; a notebook's card draws fewer.
    report_variables: int = 12
    card_variables: int = 3
    # A table of ranges is read to two or three digits of their widths.
    report_tolerance: float = 5e-3
    # Dots per inch: for a file or the report, and for a notebook's card.
    dpi: int = 130
    card_dpi: int = 72


VIEWS = ViewHeuristics()
