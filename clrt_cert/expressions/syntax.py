"""This is an earlier name for `parser.parse_scalar`. Use that instead."""

from .parser import parse_scalar as parse_expression

__all__ = ["parse_expression"]
