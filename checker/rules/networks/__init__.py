"""These are the rules for neural networks. docs/networks.md states and proves them."""

from . import activations, bounds, calls, layers, tiles

__all__ = ["activations", "bounds", "calls", "layers", "tiles"]
