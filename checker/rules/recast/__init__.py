"""This rule joins one leg to the next, so that a set can be split, merged or written anew."""

from . import cost, links, routes

__all__ = ["cost", "links", "routes"]
