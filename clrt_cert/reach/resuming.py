"""The pieces of a valid certificate, made ready to go on."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from clrt_cert.certificate.decoding import decode_cell, decode_leg
from clrt_cert.certificate.properties import Claim, Undecided
from clrt_cert.certificate.records import Line, Segment
from clrt_cert.errors import InputError
from clrt_cert.reach.control.controller import AIM
from clrt_cert.reach.control.error_budget import steps_within
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.response import Response
from clrt_cert.reach.control.shapes import options_of
from clrt_cert.reach.control.tuning import first_options
from clrt_cert.runtime.budget import Budget

from .cover import UNFINISHED, Cover, holds
from .jobs import Brief, Piece
from .problem import Problem

RUINED = 0.5  # an error of this part of the width ends a tube soon
TOO_LARGE = 3  # an error this many times what a longer horizon allows is not kept


def cover_of(problem: Problem, data: dict[str, Any], claims: list[str]) -> Cover:
    """As it stands. Each piece that is short of the horizon is paused, and each claim without a witness in doubt."""
    ends: list[Piece] = []  # a piece for each leg, which ends with it
    followed: set[Piece] = set()
    response = Response.of(decode_leg(data["response"], (), is_recast=False)) if "response" in data else None
    for record, is_recast in [(leg, key == "legs") for key in ("pieces", "legs") for leg in data.get(key, [])]:
        cell = decode_cell(record["cell"])
        leg = decode_leg(record, problem.region.restricted(cell).ball, is_recast)
        time = leg.segments[0].t0
        before = [p for p in ends if is_recast and p.reached == time and (holds(p.cell, cell) or holds(cell, p.cell))]
        followed.update(before)
        ends.append(_piece(problem, before, leg, claims, response))
    pieces = sorted((piece for piece in ends if piece not in followed), key=lambda piece: piece.cell)
    outside = tuple(map(decode_cell, data.get("outside", [])))
    if sum(Fraction(1, 2 ** len(cell)) for cell in (*outside, *(piece.cell for piece in pieces))) != 1:
        raise InputError("this certificate cannot be resumed: one of its legs goes on for only some of its solutions")
    return Cover(tuple(pieces), outside)


def _explicit_brief(problem: Problem, last: Segment, claims: list[str]) -> Brief:
    region, settings = problem.region.restricted(last.end.cell), problem.settings
    plan = first_options(problem, region, problem.model.horizon, settings, bool(claims))
    plan = plan if settings.degree else options_of(last.end, last.sketch, plan)
    return Brief(replace(plan, first=float(last.t1 - last.t0)), AIM * settings.tolerance)


def _piece(problem: Problem, before: list[Piece], leg: Line, claims: list[str], response: Response | None) -> Piece:
    last, horizon = leg.segments[-1], problem.model.horizon
    is_stiff = response is not None or any(segment.stiff for segment in leg.segments)
    brief = Brief(is_stiff=True, response=response) if is_stiff else _explicit_brief(problem, last, claims)
    doubts = {name: doubt for name in claims if (doubt := _doubt(problem.claims[name], leg))}
    for piece in before:
        doubts |= piece.doubts
    own = Piece(last.end.cell, leg.segments, last.t1, UNFINISHED if last.t1 < horizon[1] else None, brief)
    own = replace(own, end=leg.end, doubts=doubts)
    if len(before) == 1 and holds(before[0].cell, own.cell):
        return replace(
            own, segments=before[0].segments + leg.segments, sources=before[0].sources, merged=before[0].merged
        )
    return replace(own, sources=tuple(before), merged=leg.segments[0].start if before else None)


def _doubt(claim: Claim, leg: Line) -> Undecided | None:
    first, last = claim.window
    for segment in leg.segments:
        if segment.t0 <= last and first <= segment.t1 and claim.name not in segment.trees:
            return Undecided(float(segment.t0), np.zeros(segment.start.axes), 0.0, 0.0, by_step=False, since=segment.t0)
    return None


def rewound(problem: Problem, cover: Cover, claims: list[str], is_extended: bool, budget: Budget) -> Cover:
    """Without the segments that lack a witness, or whose error is too large to go on from."""
    seen: set[Segment] = set()
    while waiting := [piece for piece in cover.pieces if piece.segments and piece.segments[-1] not in seen]:
        piece = waiting[0]
        seen.add(piece.segments[-1])
        if segment := _first_unproved(piece, claims) or _first_spoilt(problem, piece, is_extended, budget):
            cover, _ = cover.cut(segment)
    return cover


def _first_unproved(piece: Piece, claims: list[str]) -> Segment | None:
    for since, name in sorted((doubt.since, name) for name, doubt in piece.doubts.items() if name in claims):
        for part in piece.lineage():
            if found := next((s for s in part.segments if s.t0 == since and name not in s.trees), None):
                return found
    return None


def _first_spoilt(problem: Problem, piece: Piece, is_extended: bool, budget: Budget) -> Segment | None:
    last, aim = piece.segments[-1], AIM * problem.settings.tolerance
    if piece.stop is None or last.end.basis.size == 1 or piece.brief.is_stiff:
        return None
    outlook, time = ErrorForecast(problem, piece.cell, budget), float(last.t1)
    allowed = TOO_LARGE * min(aim, outlook.largest_error(time)) if is_extended else RUINED
    if outlook.forecast(last.end, time) <= allowed:
        return None
    return piece.segments[min(steps_within(outlook, piece.segments, aim, 1.0), len(piece.segments) - 1)]
