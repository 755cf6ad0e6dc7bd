"""The arithmetic of the generator. Nothing here knows of steps or certificates.

- Numbers: `balls` (intervals by midpoint and radius), `margins`, `norms`, `ellipsoids`.
- Polynomials in the initial state ξ: `monomials`, `products`, `polynomials`, `cells`, and their `ranges`.
- Equations: the `tape`, its `subexpressions`, `combinations` and `layers`, and `fields`. `smoothing`, `relaxations` and
  `cases` deal with kinks.
- Taylor series in time: `paths` holds them; `program` computes them on balls and `series` on polynomials;
  `centred_time` has those of stiff steps; `values` evaluates in plain floats.

The checker shares none of this code, so a fault here shows as a rejected certificate and not as a false one.
"""
