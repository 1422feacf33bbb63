"""The parts of a quantile network: the perceptron, outputs that cannot cross, the check loss and the optimiser."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import torch
from scipy.special import ndtri
from torch import nn
from torch.nn.functional import linear, softplus
from torch.optim.adamw import adamw

from stdk.matmul import to_onednn

MAX_LOG_SCALE = 4.0  # a log-linear scale would otherwise explode at inputs unlike any in training


class Perceptron(nn.Module):
    """Layers of the given `sizes`, with ReLU between them. It maps rows to rows."""

    def __init__(self, sizes: Sequence[int], generator: torch.Generator) -> None:
        super().__init__()
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in pairwise(sizes):
            self.weights.append(torch.randn(inputs, outputs, generator=generator) * (1 / inputs) ** 0.5)
            self.biases.append(torch.zeros(outputs))
        nn.init.zeros_(self.weights[-1])

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        hidden = rows if torch.is_grad_enabled() else to_onednn(rows)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            hidden = linear(hidden.relu_() if depth else hidden, weight.T, bias)
        return hidden.to_dense()


class Stage(NamedTuple):
    """One training run: the weights that it changes, and the quantiles that they give at its `levels`."""

    network: nn.Module
    predict: Callable[[torch.Tensor], torch.Tensor]
    levels: Sequence[float]


class Member(nn.Module):
    """One model of an ensemble. It maps rows of inputs to quantiles (n, q) of the standardised residual."""

    levels: Sequence[float]

    def stages(self, half_range: torch.Tensor) -> Iterator[Stage]:
        """The training runs, in order. `half_range` is half the response's range, in the units of the outputs."""
        yield Stage(self, self, self.levels)


class JointQuantiles(Member):
    """One perceptron for all levels."""

    def __init__(self, sizes: Sequence[int], levels: Sequence[float], generator: torch.Generator) -> None:
        super().__init__()
        self.levels, self.network = levels, Perceptron([*sizes, len(levels)], generator)

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        return non_crossing(self.network(rows), self.levels)


class LogLinearScale(Member):
    """No hidden layer and no correction: normal quantiles about zero, whose log scale is linear in the inputs."""

    def __init__(self, sizes: Sequence[int], levels: Sequence[float], generator: torch.Generator) -> None:
        super().__init__()
        self.levels, self.network = levels, Perceptron([sizes[0], 1], generator)

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        scale = self.network(rows).clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE).exp()
        return scale * scale.new_tensor(ndtri(self.levels))


def non_crossing(raw: torch.Tensor, levels: Sequence[float]) -> torch.Tensor:
    """Turn free outputs (..., q) into ordered quantiles: the median, and positive steps away from it."""
    middle = list(levels).index(0.5)
    median, steps = raw[..., middle], softplus(raw.movedim(-1, 0)).unbind()
    below = [median - distance for distance in accumulate(reversed(steps[:middle]))]
    above = [median + distance for distance in accumulate(steps[middle + 1 :])]
    return torch.stack([*reversed(below), median, *above], dim=-1)


def check_loss(predicted: torch.Tensor, observed: torch.Tensor, levels: Sequence[float]) -> torch.Tensor:
    """The check loss of each element: ``predicted`` (..., q) against ``observed`` (...) gives (..., q)."""
    error = observed[..., None] - predicted
    tau = predicted.new_tensor(levels)
    return torch.maximum(tau * error, (tau - 1) * error)


def checked_device(device: str) -> str:
    """Return the name of a device that torch can use here."""
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {device!r} is not available: {error}") from error
    return str(device)


class AdamW:
    """Through PyTorch's functional form. Its optimiser classes import the compiler, which takes two seconds."""

    def __init__(self, parameters: Iterable[torch.Tensor], weight_decay: float = 0.0) -> None:
        self._weights, self._weight_decay = list(parameters), weight_decay
        self._means, self._squares = ([torch.zeros_like(each) for each in self._weights] for _ in range(2))
        self._steps = [each.new_zeros(()) for each in self._weights]

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        gradients = list(torch.autograd.grad(loss, self._weights, materialize_grads=True))
        with torch.no_grad():
            adamw(
                self._weights,
                # The fused kernel walks all its tensors in the order of their memory.
                [gradient.contiguous() for gradient in gradients],
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=learning_rate,
                weight_decay=self._weight_decay,
                eps=1e-8,
                maximize=False,
            )
