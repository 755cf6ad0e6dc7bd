"""Bloating queries for SMT solvers."""
