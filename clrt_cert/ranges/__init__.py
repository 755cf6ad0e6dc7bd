"""This package finds the values of one or two uncertain parameters for which all properties of a model hold.

`grid.py` simulates a grid of values and proposes boxes, `search.py` has those certified, and `picture.py` draws them.
"""
