"""This folder computes sharp bounds from a checked certificate, at any time and of any expression.

Floats choose where to subdivide. Every bound is then computed with the checker's arithmetic, from the checker's own
enclosure of each step. This code is no part of the checker; docs/bounds.md has the proofs, and says what they trust.

There are three searches behind one interface, `search.Search`. The first two share `steps`, `cells`, `estimates` and
`polygons`.

- Where no constraints cut the segments, time is divided into *slices*: `slices`, `expressions`, `ranges`,
  `slice_search` and `slice_outlines`.
- Under constraints, time is one more axis of the *parts* that are halved: `parts`, `part_source`, `returns`,
  `multipliers`, `probes`, `branch_and_bound`, `part_search` and `part_outlines`.
- Zonotopes need no subdivision: `chords`, `chord_search` and `chord_outlines`.

ξ is the coordinate of a segment's set, τ runs from 0 to 1 over its step, and σ from −1 to 1 over a span of τ.
"""
