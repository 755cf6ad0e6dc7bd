"""This package reads a `Model` from a file, a bundled name, text or Python values.

A reader gives the tables of the model schema, with text or `Expr` in them, and `tables.model_from_dict` validates
those. To add a format, write such a reader and give it an entry in `FORMATS` in `files.py`. Tables that use notation
are first expanded, by `notation/`.
"""

from .files import FORMATS, bundled_models, load_model, parse_model

__all__ = ["FORMATS", "bundled_models", "load_model", "parse_model"]
