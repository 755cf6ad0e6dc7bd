"""Steps of many small zonotopes at once. docs/zonotopes.md states the rules that their results must obey.

Read `program.py` first, which writes a model's expressions as linear combinations of nonlinear terms.
`relaxation.py` replaces each term by a line and an error, `linear.py` solves the resulting linear inclusion, and
`step.py` joins the two, on the sets of `sets.py` and `enclosure.py`. `reduction.py` and `cuts.py` change sets between
steps, `box.py` carries a box beside them, and `multipliers.py` bounds a function where a guard's sign is known.

All of this is floating point with a little slack. The checker computes the sets again from the choices made here.
"""
