"""Proofs for all time: sets that the runs come back into, which close a graph of stages by returns."""
