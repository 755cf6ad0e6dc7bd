"""The rule 'model': a certificate is about the model that the auditor expects. Only such a check loads this."""

from typing import TYPE_CHECKING

from ..errors import require
from .expression import tokens

if TYPE_CHECKING:
    from .model import Mode, Model


def statement_of(model: "Model") -> dict[str, object]:
    """The result is all that a theorem depends on, apart from spacing and the spelling of rational numbers."""
    properties = sorted(model.properties, key=lambda claim: claim.name)
    formulas = {name: [tokens(text) for text in ends] for name, ends in model.formulas.items()}
    return {
        "variables": model.states,
        "parameters": (model.constants, {name: tokens(text) for name, text in model.derived.items()}),
        "inputs": model.inputs,
        "networks": {name: network.digest for name, network in model.scope.networks.items()},
        "definitions": {name: tokens(text) for name, text in model.definitions.items()},
        "equations": {name: tokens(text) for name, text in model.equations.items()},
        "modes": (model.initial_mode, {name: of_mode(mode) for name, mode in model.modes.items()}),
        "jumps": ([jump.statement() for jump in model.jumps], model.max_jumps),
        "horizon": model.horizon,
        "initial set": (model.box, formulas, model.ball),
        "properties": [(p.name, tokens(p.text), p.window, p.mode, p.is_eventual) for p in properties],
        "formulas": {p.name: vars(p)["period"] for p in properties if p.is_temporal},
    }


def of_mode(mode: "Mode") -> object:
    """The result is the same for a mode."""
    return {name: tokens(text) for name, text in mode.equations.items()}, tokens(mode.invariant or "")


def check_model(model: "Model", expected: "Model") -> None:
    """The certificate's model says the same as the expected one, part by part."""
    stated = statement_of(model)
    for part, value in statement_of(expected).items():
        require(stated[part] == value, "model", f"the certificate and the model differ in their {part}")
