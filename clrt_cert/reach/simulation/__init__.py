"""Numerical solutions. They guide searches, pictures and second opinions, and prove nothing."""
