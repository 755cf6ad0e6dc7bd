"""A certificate from which a search is to go on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from clrt_cert.model.model import Model


class StepIndex(NamedTuple):
    """This names a step of a graph by the index of its stage, and by its own index within that."""

    stage: int
    step: int


@dataclass(frozen=True)
class StoredCertificate:
    """This is a parsed certificate with its model. It is valid, or else valid as far as is known before `rejected`."""

    data: dict[str, Any]
    model: Model  # as the user states it, so that an endless horizon is not cut
    rejected: StepIndex | None = None

    def ends_before(self, model: Model) -> bool:
        """Tell whether that model has a later horizon."""
        return self.model.horizon[1] < model.horizon[1]
