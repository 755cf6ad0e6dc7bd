"""What error control knows of the analysis as a whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from clrt_cert.certificate.properties import Claim
from clrt_cert.model.model import Model
from clrt_cert.model.region import Region
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.fields import Field

from .dependence import Map
from .stiffness import Stiffness


class Scenario(Protocol):
    """A model with its settings, the vector field of one mode, and the region from which the solutions start."""

    @property
    def model(self) -> Model: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def field(self) -> Field: ...

    @property
    def region(self) -> Region: ...

    @property
    def duration(self) -> float:
        """The length of the model's horizon."""

    @property
    def claims(self) -> Mapping[str, Claim]:
        """The conditions of the model's properties, by name."""

    @property
    def stiffness(self) -> Stiffness: ...

    @property
    def later_maps(self) -> Sequence[Map]:
        """The resets and the other fields that the solutions will meet at timed jumps."""

    @property
    def constraint_rows(self) -> int:
        """The polynomials that the proof of a property has besides the property's own."""
