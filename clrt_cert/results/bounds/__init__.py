"""Sharp bounds from a checked certificate, at any time and of any expression.

Floats choose where to subdivide. Every bound is then computed by the checker's arithmetic, from the checker's own
enclosure of each step; docs/bounds.md has the proofs.
"""
