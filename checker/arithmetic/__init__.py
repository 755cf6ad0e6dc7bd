"""This folder holds the outward-rounded arithmetic on numbers, matrices, polynomials and series that all rules use."""
