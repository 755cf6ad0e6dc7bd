"""No enclosure can show that a row is exactly 0. But a start or a reset may, as x := 1 does for the row x − 1.

With the new values put in, a linear row may be a rational number, or a multiple of a row whose signs are known.
"""

from fractions import Fraction
from typing import NamedTuple

from ...cost.work import VALUE
from ..hybrid.constraints import ANY, NEGATIVE, POSITIVE, ZERO, Signs
from .algebra import ONE, Algebra, Form, combined, leading, normalised, rational, spelling


class Image(NamedTuple):
    """A row becomes a multiple of that `row`, or of 1 if that is None. The multiple has that `factor`."""

    row: int | None
    factor: Fraction

    def signs(self, before: Signs) -> int:
        """The result has the signs that follow from those of the rows before."""
        own = POSITIVE if self.row is None else before[self.row]
        if self.factor < 0:
            return own & ZERO | (POSITIVE if own & NEGATIVE else 0) | (NEGATIVE if own & POSITIVE else 0)
        return own if self.factor else ZERO


def images_of(algebra: Algebra, rows: list[Form], values: dict[str, Form]) -> list[Image | None]:
    """The result has the image of each row that has one, when some names get those values."""
    by_product = {algebra.inputs([name])[0][0][0]: value for name, value in values.items()}
    row_of = {spelling(normalised(form)): row for row, form in enumerate(rows) if form}
    images: list[Image | None] = []
    for form in rows:
        if not algebra.is_linear(form):
            images.append(None)
            continue
        parts = [(factor, by_product.get(product, ((product, Fraction(1)),))) for product, factor in form]
        algebra.meter.charge(VALUE * sum(1 + len(product) for _, value in parts for product, _ in value))
        image = combined(*parts)
        if (number := rational(image)) is not None:
            images.append(Image(None, number))
        else:
            row = row_of.get(spelling(normalised(image)))
            images.append(None if row is None else Image(row, leading(image) / leading(rows[row])))
    return images


def signs_at_start(algebra: Algebra, rows: list[Form], points: dict[str, Fraction]) -> Signs:
    """The result has the signs of the rows, where some states have those values."""
    images = images_of(algebra, rows, {name: combined((value, ONE)) for name, value in points.items()})
    return tuple(image.signs((ANY,) * len(rows)) if image else ANY for image in images)
