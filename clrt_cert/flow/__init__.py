"""Continuous evolution: validated steps that carry a set of states along a vector field.

Start with `sets.py` (what a set is), `step.py` (what a step proves) and `stepper.py` (the interface of every stepping
method). `taylor/` has the explicit method and `stiff/` the implicit one. `recast.py` changes how a set is described.
"""
