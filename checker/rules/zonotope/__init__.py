"""These rules are for the method 'zonotope'. docs/zonotopes.md proves them."""

from . import verify

__all__ = ["verify"]
