"""Explicit steps by Taylor series in time.

`stepper.py` has the step control that all variants share, and `factory.py` picks the variant. One step expands the
solution from the centre (`centre.py`), encloses the Jacobian along that path (`derivatives.py`), bounds the gradient of
the flow (`gradient.py`), confirms an a priori enclosure (`enclosure.py`) and fits the next ball (`metric.py`).
`forced.py` extends that to inputs and kinks, and `generators.py` to a zonotope that carries the effect of the inputs.
"""
