"""These rules are for a field that holds signals: bounded inputs, or the offsets of the relaxations of kinks."""

from . import cost, forcing, generators, mixing, products, response, signals, wording

__all__ = ["cost", "forcing", "generators", "mixing", "products", "response", "signals", "wording"]
