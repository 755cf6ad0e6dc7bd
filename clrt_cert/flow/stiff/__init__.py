"""Stiff steps, whose length follows the solution and not its fastest decay.

An explicit step needs its Taylor series to converge, so h·|∂f/∂x| stays near 1 even when the fast motion has died out.
A stiff step takes its path from an implicit method (`collocation.py`) and bounds the defect of that path. A
differential inequality (`comparison.py`) then bounds the error, and takes account of how fast it decays. That
inequality is set up in a frame (`frames.py`), or in a metric or a box (`frameless.py`). `stepper.py` joins these parts,
`generators.py` adds a zonotope for inputs, and `methods.py` makes a stepper. docs/stiff.md has the rules and their
proofs.

Polynomials in time are written in σ = 2τ − 1, and all rates are by the step's own time τ = (t − t0)/h.
"""
