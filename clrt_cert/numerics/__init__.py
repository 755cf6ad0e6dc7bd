"""Balls, polynomials, ellipsoids and compiled equations. Nothing here knows of steps or certificates."""
