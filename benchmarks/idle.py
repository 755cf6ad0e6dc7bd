"""What a timed jump that changes nothing costs a plain model."""

from dataclasses import dataclass

import clrt_cert
from clrt_cert import Model

from .measure import Run, measure

TIME_LIMIT = 120  # seconds, which no plain model needs


@dataclass(frozen=True)
class Comparison:
    """The runs of one model, without the jump and with it."""

    plain: Run
    with_jump: Run

    @property
    def width_ratio(self) -> float:
        """That of the variable whose final bounds widen most."""
        before, after = (run.summary["final_bounds"] for run in (self.plain, self.with_jump))
        return max((after[name][1] - after[name][0]) / (high - low) for name, (low, high) in before.items())


def with_idle_jump(model: Model, when: str | None = None) -> Model:
    """The jump sets the first variable to itself. It is due half way through the horizon, unless `when` has its key."""
    state = model.variables[0]
    when = when or f"at = {float(sum(model.horizon)) / 2:.4g}"
    return clrt_cert.parse_model(f'{model.to_toml()}\n[[jump]]\n{when}\nreset = {{ {state} = "{state}" }}\n')


def compared(model: Model, repeat: int) -> Comparison:
    """Both runs use the method 'polynomial', as a model with a jump must."""
    plain, with_jump = (
        measure(one, repeat, method="polynomial", timeout=TIME_LIMIT) for one in (model, with_idle_jump(model))
    )
    return Comparison(plain, with_jump)
