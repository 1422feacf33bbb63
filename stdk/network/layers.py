"""The parts of a quantile network: the perceptron, outputs that cannot cross, and the check loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from scipy.special import ndtri

from stdk.arrays import Array, apply_layers, like, namespace, softplus

MAX_LOG_SCALE = 4.0  # a log-linear scale would otherwise explode at inputs unlike any in training


class Stage(NamedTuple):
    """One training run: the perceptron that it changes, and the quantiles that this gives at its `levels`."""

    network: str
    predict: Callable[[Array], Array]
    levels: Sequence[float]


@dataclass(frozen=True)
class Member(ABC):
    """One model of an ensemble. It maps rows of inputs to quantiles (n, q) of the standardised residual.

    Its `weights` are tensors while it is trained, and arrays afterwards. They are named as in ``network.biases.0``.
    """

    weights: dict[str, Array]
    levels: Sequence[float]

    @abstractmethod
    def __call__(self, rows: Array) -> Array: ...

    @abstractmethod
    def list_sizes(self, n_inputs: int, hidden: Sequence[int]) -> dict[str, list[int]]:
        """The width of each layer of each of its perceptrons."""

    def stages(self, half_range: Array) -> Iterator[Stage]:
        """The training runs, in order. `half_range` is half the response's range, in the units of the outputs."""
        yield Stage("network", self, self.levels)

    def list_layers(self, network: str) -> list[tuple[Array, Array]]:
        depth = sum(name.startswith(f"{network}.weights.") for name in self.weights)
        return [(self.weights[f"{network}.weights.{i}"], self.weights[f"{network}.biases.{i}"]) for i in range(depth)]

    def perceptron(self, rows: Array, network: str = "network") -> Array:
        return apply_layers(rows, self.list_layers(network))


class JointQuantiles(Member):
    """One perceptron for all levels."""

    def __call__(self, rows: Array) -> Array:
        return non_crossing(self.perceptron(rows), self.levels)

    def list_sizes(self, n_inputs: int, hidden: Sequence[int]) -> dict[str, list[int]]:
        return {"network": [n_inputs, *hidden, len(self.levels)]}


class LogLinearScale(Member):
    """No hidden layer and no correction: normal quantiles about zero, whose log scale is linear in the inputs."""

    def __call__(self, rows: Array) -> Array:
        scale = namespace(rows).exp(self.perceptron(rows).clip(-MAX_LOG_SCALE, MAX_LOG_SCALE))
        return scale * like(scale, ndtri(self.levels))

    def list_sizes(self, n_inputs: int, hidden: Sequence[int]) -> dict[str, list[int]]:
        return {"network": [n_inputs, 1]}


def non_crossing(raw: Array, levels: Sequence[float]) -> Array:
    """Turn free outputs (..., q) into ordered quantiles: the median, and positive steps away from it."""
    middle, xp = list(levels).index(0.5), namespace(raw)
    median, steps = raw[..., middle], list(xp.moveaxis(softplus(raw), -1, 0))
    below = [median - distance for distance in accumulate(reversed(steps[:middle]))]
    above = [median + distance for distance in accumulate(steps[middle + 1 :])]
    return xp.stack([*reversed(below), median, *above], -1)


def check_loss(predicted: Array, observed: Array, levels: Sequence[float]) -> Array:
    """The check loss of each element: ``predicted`` (..., q) against ``observed`` (...) gives (..., q)."""
    error, tau = observed[..., None] - predicted, like(predicted, levels)
    return namespace(error).maximum(tau * error, (tau - 1) * error)
