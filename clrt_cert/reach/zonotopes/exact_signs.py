"""A start or a reset may give a linear row an exact sign, or the signs of another row. The checker finds the same."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from clrt_cert.expressions.algebra import Sum
from clrt_cert.model.logic import ABOVE, BELOW, EITHER, ON, Masks

Linear = dict[str, Fraction]  # by the name, and "" for the constant


class Image(NamedTuple):
    """A row becomes that `factor` times another `row`, or times 1 if that is None."""

    row: int | None
    factor: Fraction


def images_of(rows: list[Sum], values: Mapping[str, Sum]) -> list[Image | None]:
    """Return the image of each row that has one, when some names get those values."""
    forms = list(map(_linear, rows))
    new = {name: _linear(value) for name, value in values.items()}
    row_of = {_direction(form): row for row, form in enumerate(forms) if form}
    images: list[Image | None] = []
    for form in forms:
        image = None if form is None else _with_values(form, new)
        if image is None:
            images.append(None)
        elif not any(image):
            images.append(Image(None, image.get("", Fraction(0))))
        elif (row := row_of.get(_direction(image))) is None:
            images.append(None)
        else:
            images.append(Image(row, image[max(image)] / (forms[row] or {})[max(image)]))
    return images


def masks_after(images: list[Image | None], before: Masks) -> Masks:
    """Return the signs that the images give the rows, from those before."""
    return tuple(EITHER if image is None else _scaled(image, before) for image in images)


def _scaled(image: Image, before: Masks) -> int:
    mask = ABOVE if image.row is None else before[image.row]
    if image.factor < 0:
        return mask & ON | (ABOVE if mask & BELOW else 0) | (BELOW if mask & ABOVE else 0)
    return mask if image.factor else ON


def _linear(value: Sum) -> Linear | None:
    form = {}
    for product, factor in value.terms:
        if product and (len(product) > 1 or product[0][0].kind != "name" or product[0][1] != 1):
            return None
        form[product[0][0].name if product else ""] = factor
    return form


def _with_values(form: Linear, values: Mapping[str, Linear | None]) -> Linear | None:
    total: Linear = {}
    for name, factor in form.items():
        if (value := values.get(name, {name: Fraction(1)})) is None:
            return None
        for other, coefficient in value.items():
            total[other] = total.get(other, 0) + factor * coefficient
    return {name: factor for name, factor in total.items() if factor}


def _direction(form: Linear) -> frozenset[tuple[str, Fraction]]:
    return frozenset((name, factor / form[max(form)]) for name, factor in form.items())
