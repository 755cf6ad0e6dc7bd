"""Outer bounds for pictures of a graph of stages: convex polygons that are cut by its facts, mode by mode."""

import numpy as np

from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.tape import Tape

from .multipliers import weighted
from .outlines import EDGES, PIXEL, edge_directions, intersections, normals
from .parts import Survey, enclosure, surveyed
from .probes import linear_terms
from .ranges import guide
from .run_bounds import doubts
from .stages import Question, StageSlicer

POLYGONS, MOST_COEFFICIENTS, HALVINGS = 6000, 1_500_000, 40
CELLS_AT_ONCE = 250


def polygons(
    slicer: StageSlicer, tape: Tape, question: Question, boxes: dict[str, Array], every: int
) -> dict[str, list[Array]]:
    """By mode: together they hold the tape's two outputs on every run.

    `boxes` has proved bounds [output, low or high] for the modes in which a run may be. They also give the scale.
    """
    ends = np.hstack(list(boxes.values()))
    pixel = PIXEL * np.maximum(np.ptp(ends, axis=1), 1e-9 * abs(ends).max(1) + 1e-50)
    found: dict[str, list[Array]] = {mode: [] for mode in boxes}
    roots = slicer.parts([question], tape, PIXEL / 10, every)
    for survey in _flattened([surveyed(parts) for parts in roots if parts.setting.mode in boxes], pixel):
        mode = survey.parts.setting.mode
        for first in range(0, len(survey.parts), CELLS_AT_ONCE):
            directions, lows = _halfplanes(survey[np.arange(len(survey.parts))[first : first + CELLS_AT_ONCE]], pixel)
            lows[:, :4] = np.fmax(lows[:, :4], (boxes[mode] * [1, -1] / pixel[:, None]).ravel())
            corners = intersections(directions, lows - 1e-3)  # a flat set must not be lost to rounding
            found[mode] += list(corners * pixel)
    return {mode: shapes for mode, shapes in found.items() if shapes}


def _flattened(surveys: list[Survey], pixel: Array) -> list[Survey]:
    """The cells that look worst are halved first, until all are flat to about a pixel or there is no more room."""
    largest = max((survey.parts.cells.monomials.size for survey in surveys), default=1)
    spare = min(POLYGONS, MOST_COEFFICIENTS // largest)
    for _ in range(HALVINGS):
        flaws = [_flaws(survey, pixel) for survey in surveys]
        badness = np.sort(np.concatenate([[0], *(flaw.sum(1) for flaw in flaws)]))[::-1]
        if badness[0] <= 1 or spare <= 0:
            break
        limit = max(1, badness[0] / 4, badness[min(spare, len(badness) - 1)] * (1 - 1e-9))
        spare -= int((badness > limit).sum())
        unfinished = []
        for survey, flaw in zip(surveys, flaws, strict=True):
            split = flaw.sum(1) > limit
            unfinished.append(_with_halves(survey, split, flaw[split].argmax(1)) if split.any() else survey)
        surveys = unfinished
    return surveys


def _with_halves(survey: Survey, split: Array, axes: Array) -> Survey:
    return survey[~split].joined(surveyed(survey.parts[split].halved(axes)))


def _flaws(survey: Survey, pixel: Array) -> Array:
    """[cell, axis]: about how many pixels a polygon would add. A bend along the set counts for less than one across."""
    terms = survey.wanted.p.mid / pixel[:, None]
    across = normals(linear_terms(terms, survey.monomials))[:, :1]
    visible = abs(across @ terms)[:, 0] + abs(terms).max(1) / 8
    size = abs(terms[..., 1:]).sum(2).max(1, keepdims=True)
    return (visible @ guide(survey.monomials).bend / 2 + size * doubts(survey)) * survey.parts.cells.divisible


def _halfplanes(survey: Survey, pixel: Array) -> tuple[Array, Array]:
    """Directions [cell, k, 2] and bounds with direction·point ≥ bound, in pixels. The first four give a box."""
    p = survey.wanted.p * Interval(1 / pixel[:, None])
    linear = linear_terms(p.mid, survey.monomials)
    along_cut = normals(_on_main_limit(survey, linear))[:, :EDGES]
    directions = np.concatenate([edge_directions(linear, bool(survey.monomials.ball)), along_cut, -along_cut], 1)
    forms = Interval(directions) @ p
    lows = enclosure(forms, survey.monomials, survey.parts.cells.box).low
    if (cut := np.flatnonzero(survey.binding.any(1))).size:
        count = directions.shape[1]
        found = weighted(survey, cut.repeat(count), forms[cut].reshape(len(cut) * count, -1))
        lows[cut] = np.fmax(lows[cut], found.low.reshape(len(cut), count))
    return directions, lows


def _on_main_limit(survey: Survey, linear: Array) -> Array:
    """The linear terms [cell, 2, axis] where the first row that binds is constant: its steepest axis is solved for."""
    each = np.arange(len(linear))
    row = np.nan_to_num(linear_terms(survey.limited.p.mid[each, survey.binding.argmax(1)], survey.monomials))
    steepest = abs(row).argmax(1)
    ratios = np.nan_to_num(row / row[each, steepest, None])
    return linear - linear[each, :, steepest][..., None] * ratios[:, None]
