"""Proofs for all time, by an invariant set that the runs come back into.

The runs are followed to return points, where their clock may be set back. A candidate invariant is put around them
there, and is enlarged until one iteration from it ends within it. By induction every later iteration does too.
docs/forever.md describes the method.
"""
