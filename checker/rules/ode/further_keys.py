"""A witness may have a key of a further kind of rule only where that rule reads it. Any such key loads this."""

from ... import rules
from ...errors import require
from ...format.certificate import Segment
from ...problem.model import Dynamics


def require_keys_in_place(model: Dynamics, segment: Segment) -> None:
    """No rule would read a witness for what the model or the leg does not have."""
    require(model.inputs or not segment.form.shape.generators, "format", "only a model with inputs has generators")
    witness = segment.record["witness"]
    idle = set() if segment.form.shape.generators else {"plain", "kicks", "shared", "mixing"}
    if "stiff" in witness:
        idle |= {"kicks", "shared"}
        rules.stiff.records.require_keys_in_place(segment)
    if segment.reach is None:
        idle.add("reach")
    if not model.smooth.kinds:
        idle.add("kinks")
    require(idle.isdisjoint(witness), "format", f"{min(idle & witness.keys(), default='')!r} has no place in this leg")
    for key in ("property_kinks", "property_weights"):
        require(witness.get(key, {}).keys() <= segment.trees.keys(), "format", f"{key!r} names a property with no tree")
        for name, value in witness.get(key, {}).items():
            require(isinstance(value, list), "format", f"{key!r} needs a list for {name!r:.40}")
