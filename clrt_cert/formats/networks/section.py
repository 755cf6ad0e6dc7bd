"""This reads the section [networks]. A model without one loads no other code for networks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import FUNCTIONS, NOTATION_FUNCTIONS
from clrt_cert.formats.entries import by_name

if TYPE_CHECKING:
    from clrt_cert.networks.network import Network

MAX_NETWORKS = 100
RESERVED = (*FUNCTIONS, *NOTATION_FUNCTIONS, "t", "pi", "not", "implies", "always", "eventually", "until")


def read_networks(table: Any, folder: Path, taken: Collection[str] = ()) -> dict[str, Network]:
    """Return the networks, whose paths are relative to that folder. None may have a name that is `taken`."""
    given = by_name(table, "[networks]")
    if len(given) > MAX_NETWORKS:
        raise InputError(f"[networks]: a model may have {MAX_NETWORKS} networks at most")
    for name in given:
        if name in taken or name in RESERVED:
            raise InputError(f"[networks] {name}: this name has another meaning in the model; rename the network")
    if not given:
        return {}
    from .reading import network_of

    return {name: network_of(value, folder, f"[networks] {name}") for name, value in given.items()}


def notes_on(networks: Mapping[str, Network]) -> list[str]:
    """List what a user should know of how those networks were read."""
    return [f"in the network {name}, {note}" for name, network in networks.items() for note in network.notes]
