"""The checked settings of a forecaster."""

from dataclasses import dataclass
from numbers import Integral


@dataclass(frozen=True)
class Options:
    """See `Forecaster` for the meanings. `resample` trains on a bootstrap sample of the hindcasts."""

    convolution: bool
    horizon: int
    pooled: bool
    training_steps: int
    seed: int
    device: str
    resample: bool = False

    def __post_init__(self) -> None:
        for name, least in {"horizon": 1, "training_steps": 0, "seed": 0}.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
