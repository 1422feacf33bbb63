"""The feed-forward network, and the two ways in which several of them give quantiles."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn

from stdk.quantiles import bounded_quantile, non_crossing

FEW_OUTPUTS = 8


class Perceptron(nn.Module):
    """Takes its inputs as groups of columns that broadcast against each other.

    The first layer is then paid once per place for a place's columns, and once per time for a time's.
    """

    def __init__(self, sizes: Sequence[int], generator: torch.Generator) -> None:
        super().__init__()
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in pairwise(sizes):
            self.weights.append(torch.randn(inputs, outputs, generator=generator) * (1 / inputs) ** 0.5)
            self.biases.append(torch.zeros(outputs))
        nn.init.zeros_(self.weights[-1])

    def forward(self, groups: Sequence[torch.Tensor]) -> torch.Tensor:
        """The first group must have the full leading shape."""
        (first, *weights), (bias, *biases) = self.weights, self.biases
        parts = first.split([group.shape[-1] for group in groups])
        shared = sum((group @ part for group, part in zip(groups[1:], parts[1:], strict=True) if len(part)), bias)
        hidden = (
            shared if shared.shape[:-1] == groups[0].shape[:-1] else shared.expand(*groups[0].shape[:-1], -1).clone()
        )
        hidden.view(-1, len(bias)).addmm_(groups[0].flatten(0, -2), parts[0])
        for weight, bias in zip(weights, biases, strict=True):
            hidden = _apply_layer(hidden.relu_(), weight, bias)
        return hidden


def _apply_layer(inputs: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
    if len(bias) > FEW_OUTPUTS or torch.is_grad_enabled():
        return nn.functional.linear(inputs, weight.T, bias)
    # A product with a few long rows is several times faster than one with many short ones.
    by_output = torch.addmm(bias[:, None], weight.T.contiguous(), inputs.flatten(0, -2).T)
    return by_output.T.unflatten(0, inputs.shape[:-1])


class JointQuantiles(nn.Module):
    """One network for all levels."""

    def __init__(self, sizes: Sequence[int], levels: Sequence[float], generator: torch.Generator) -> None:
        super().__init__()
        self.levels, self.network = levels, Perceptron([*sizes, len(levels)], generator)

    def forward(self, groups: Sequence[torch.Tensor]) -> torch.Tensor:
        return non_crossing(self.network(groups), self.levels)


class MedianFirst(nn.Module):
    """The paper's way: a network per level, each of the others a bounded step away from the median's."""

    def __init__(self, sizes: Sequence[int], levels: Sequence[float], generator: torch.Generator) -> None:
        super().__init__()
        self.levels, self.networks = levels, nn.ModuleList(Perceptron([*sizes, 1], generator) for _ in levels)
        self.reach = nn.Buffer(torch.ones(()))

    def forward(self, groups: Sequence[torch.Tensor]) -> torch.Tensor:
        return torch.cat([self.quantile(groups, level) for level in self.levels], dim=-1).sort().values

    def quantile(self, groups: Sequence[torch.Tensor], level: float) -> torch.Tensor:
        raw = self.network_for(level)(groups)
        if level == 0.5:
            return raw
        with torch.no_grad():
            median = self.quantile(groups, 0.5)
        return bounded_quantile(raw, median, level, float(self.reach))

    def network_for(self, level: float) -> nn.Module:
        return self.networks[list(self.levels).index(level)]
