"""This estimates the time for a recast, in the units of cost/work.py. No rule rests on it."""

from ...cost.work import CALL, ENTRY, FLOP, PAIR, RULE_CALLS, RULE_MATRICES, Meter, of_tables
from ...format.certificate import Terminal
from .links import require_limits
from .routes import Recast


def charge(meter: Meter, n: int, axes: int, link: Recast) -> None:
    """This refuses a recast that needs too much memory, and adds its time to the meter. ξ has that many axes."""
    require_limits(link, n, axes)
    meter.charge(of_link(n, axes, link.old, link.new))


def of_link(n: int, axes: int, old: Terminal, new: Terminal) -> float:
    """The result is the time for reading both sets, halving them, and two products of matrices of polynomials."""
    rows = max(len(side.shape.grades) - axes - side.shape.generators for side in (old, new))
    halvings = abs(len(old.cell) - len(new.cell))
    work = RULE_CALLS * CALL + RULE_MATRICES * (n + rows) ** 2 * (ENTRY + (n + rows) * FLOP) / 4
    for side in (old, new):
        plain = side.shape.first(axes + side.shape.generators)
        entries = (n + rows) * (1 + rows) * plain.size
        work += 3 * of_tables(side.shape, 0) + entries * (20 * ENTRY + 4 * n * FLOP)
        work += halvings * (10 * CALL + 2 * entries * (1 + plain.top) * ENTRY)
    plain = new.shape.first(axes)
    one_entry = rows * (4 * plain.size * ENTRY + plain.pairs * FLOP) + plain.pairs * PAIR
    return work + 2 * rows * ((8 + plain.degree) * CALL + rows * one_entry)
