"""These are the pieces of HTML that the report is made of. All text from a model goes through `text`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from clrt_cert.expressions.expr import Expr
from clrt_checker.cli import printable

from . import mathml
from .heuristics import VIEWS
from .plot import figure_bytes


def text(value: object) -> str:
    """The result is the value as HTML text, with no markup and no control characters."""
    return escape(printable(str(value)))


def formula(expression: Expr) -> str:
    """The result is the expression, typeset within a line."""
    return f"<math>{mathml.typeset(expression)}</math>"


def note(sentences: str) -> str:
    """The result is a paragraph in small print, which explains what stands above it."""
    return f'<p class="note">{sentences}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The result is a table. Its cells are HTML already."""
    titles = "".join(f"<th>{title}</th>" for title in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{titles}</tr>{body}</table>"


def bullets(items: Iterable[str]) -> str:
    """The result is a list. Its items are HTML already."""
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


def picture(figure: Figure, description: str, dpi: int = VIEWS.dpi) -> str:
    """The result is the figure as an image that is embedded in the page."""
    data = base64.b64encode(figure_bytes(figure, "png", dpi)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def counted(count: int, noun: str) -> str:
    """The result is the number with its noun, in the plural unless it is 1."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
