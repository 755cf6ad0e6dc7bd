"""This writes the TOML file for `new --from`: it has a model as its base, and lists that one's names in comments."""

from __future__ import annotations

import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.formats import load_model
from clrt_cert.model.model import Model
from clrt_cert.model.toml_writer import COMMENT_WIDTH, entry_line

SOME_HORIZON = "10"  # for a model that has none


def starter_for(source: str, path: Path, horizon: str | None) -> str:
    """Return the text of the file at that path. It has that horizon, or else the model's own if it has one."""
    try:
        model = load_model(source, horizon=horizon)
    except InputError:
        horizon = horizon or SOME_HORIZON
        model = load_model(source, horizon=horizon)
    base = Path(os.path.relpath(source, path.parent)).as_posix() if Path(source).is_file() else source
    data = model.to_dict()
    first = model.legend.name(model.own_variables[0])
    lines = [
        f"# This file adds to its base. Uncomment and change what you need, then run:  clrt-cert certify {path.name}",
        f"base = {json.dumps(base, ensure_ascii=False)}",
        f"{entry_line('horizon', horizon)}  # the end time, in the model's units" if horizon else "# horizon = 10",
        "",
        "[parameters]  # a number, or [low, high] for a value that is unknown but constant",
        *_entries(model, data.get("parameters", {})),
        "",
        "[initial]  # a number, or [low, high]",
        *_entries(model, data.get("initial", {})),
        "",
        *_other_names(model),
        "# [[property]]",
        '# name = "stays low"',
        f'# always = "{first} < 1"',
    ]
    return "\n".join(lines) + "\n"


def _entries(model: Model, table: Mapping[str, Any]) -> Iterator[str]:
    legend = model.legend
    for name in legend.own(table):
        yield f"# {entry_line(legend.name(name), table[name])}"


def _other_names(model: Model) -> list[str]:
    names = ", ".join(model.legend.own(model.definitions))
    sentence = f"A property, hull and plot may use the names above and t{', and also: ' if names else ''}{names}."
    return [f"# {line}" for line in textwrap.wrap(sentence, COMMENT_WIDTH)]
