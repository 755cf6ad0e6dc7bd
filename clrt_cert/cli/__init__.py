"""This folder is the command line. All printing is done here."""

from .arguments import main

__all__ = ["main"]
