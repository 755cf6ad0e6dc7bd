"""This folder gives the text of a model its meaning: the equations, the initial set and the properties."""
