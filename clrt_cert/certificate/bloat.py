"""This is another name for `bloating.py`."""

from .bloating import Ask

__all__ = ["Ask"]
