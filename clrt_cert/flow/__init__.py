"""Continuous evolution: validated steps that carry a set of states along a vector field."""
