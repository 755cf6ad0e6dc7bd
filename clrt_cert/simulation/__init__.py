"""Numerical solutions guide the searches, the pictures and the second opinions. They prove nothing.

`runs.Simulator` follows many runs of an automaton at once, and a plain ODE is an automaton with one mode. Between
events it calls the one integrator, in integration.py, which takes its steps by one of methods.py.
"""
