"""From steps to a certificate.

Taking a step finds only what the next step needs. A *segment* is a step with all that the checker wants besides: an
ellipsoid and bounds for the whole step, and the *witnesses* that spare the checker any search. `segments.py` adds those
to a batch of steps, with the help of `sweep.py`, `bloating.py` and `properties.py`. `records.py` has the resulting
types, `encoding.py` alone turns them into bytes, and `decoding.py` reads them back. docs/certificate.md specifies the
format.
"""
