"""This package searches for a run that breaks a property, and certifies it as a counterexample.

search.py is the one search, for every kind of model. Only the last step depends on the form of the certificate:
trajectories.py certifies one trajectory of a plain ODE, and runs.py one run of an automaton as a graph of stages.
"""
