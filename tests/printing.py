"""Parts of a model with text in place of each expression, so that a test can state them as a file would."""

from dataclasses import fields, is_dataclass, replace

from clrt_cert.expressions.expr import Expr


def printed(part):
    if isinstance(part, Expr):
        return str(part)
    if isinstance(part, dict):
        return {key: printed(value) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return type(part)(map(printed, part))
    if is_dataclass(part):
        return replace(part, **{field.name: printed(getattr(part, field.name)) for field in fields(part)})
    return part
