"""The published forecasting network, for many places at once. Each place has weights of its own."""

import torch
from torch import nn

PATCH_SIDE = 5
KERNEL_SIDE = 3
FEATURE_MAPS = 64
LSTM_UNITS = 50


class _Dense(nn.Module):
    """A linear layer for each place. All start alike, so that no place depends on which others are there."""

    def __init__(self, n_places: int, inputs: int, outputs: int, generator: torch.Generator) -> None:
        super().__init__()
        weight = nn.init.xavier_uniform_(torch.empty(inputs, outputs), generator=generator)
        self.weight, self.bias = (
            nn.Parameter(weight.repeat(n_places, 1, 1)),
            nn.Parameter(torch.zeros(n_places, 1, outputs)),
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return torch.baddbmm(self.bias, inputs.flatten(1, -2), self.weight).view(*inputs.shape[:-1], -1)


class PlaceNetworks(nn.Module):
    """An LSTM, fed by a convolution of the neighbourhood if there is one, with an output for each lead."""

    def __init__(self, n_places: int, convolution: bool, horizon: int, seed: int) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(seed)
        self.maps = _Dense(n_places, KERNEL_SIDE**2, FEATURE_MAPS, generator) if convolution else None
        n_inputs = FEATURE_MAPS * (PATCH_SIDE - KERNEL_SIDE + 1) ** 2 if convolution else 1
        self.from_input = _Dense(n_places, n_inputs, 4 * LSTM_UNITS, generator)
        self.from_state = _Dense(n_places, LSTM_UNITS, 4 * LSTM_UNITS, generator)
        self.output = _Dense(n_places, LSTM_UNITS, horizon, generator)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Map (places, windows, steps, side, side) to (places, windows, leads)."""
        if self.maps:
            patches = windows.unfold(3, KERNEL_SIDE, 1).unfold(4, KERNEL_SIDE, 1)
            windows = self.maps(patches.flatten(-2)).relu()
        state = cell = windows.new_zeros(*windows.shape[:2], LSTM_UNITS)
        for drive in self.from_input(windows.flatten(3)).unbind(2):
            keep, admit, emit, candidate = (drive + self.from_state(state)).chunk(4, dim=-1)
            cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
            state = emit.sigmoid() * cell.tanh()
        return self.output(state)
