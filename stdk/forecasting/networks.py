"""The pooled networks: a recurrent encoder of recent anomalies, and a head that corrects the linear forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.special import ndtri
from torch import nn
from torch.nn.functional import avg_pool2d, interpolate

from stdk.quantiles import non_crossing

CHANNELS = 8
LATTICE_STEPS = 6  # anomalies fade within a few steps, and each frame is costly
COARSENING = 3  # anomalies are broad
HEAD_UNITS = 32
FEATURE_LIMIT_SD = 4.0  # places unlike any site are treated as the most unusual site


class Batch(NamedTuple):
    """What the network reads, for some origins and some places."""

    features: torch.Tensor  # (origins, places, leads, features)
    anomalies: torch.Tensor  # (origins, places, window), at the places themselves
    frames: torch.Tensor  # (origins, window, rows, columns), on the lattice
    reader: sparse.csr_array  # (places, nodes)


class PointEncoder(nn.Module):
    """An LSTM over each place's own anomalies."""

    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(1, CHANNELS, batch_first=True)

    def forward(self, batch: Batch) -> torch.Tensor:
        states, _ = self.lstm(batch.anomalies.flatten(0, 1)[..., None])
        return states[:, -1].unflatten(0, batch.anomalies.shape[:2])


class LatticeEncoder(nn.Module):
    """A ConvLSTM over the whole lattice at once, at a coarser resolution, read smoothly at each place."""

    def __init__(self) -> None:
        super().__init__()
        self.gates = nn.Conv2d(1 + CHANNELS, 4 * CHANNELS, 3, padding=1)

    def forward(self, batch: Batch) -> torch.Tensor:
        frames = avg_pool2d(batch.frames[:, -LATTICE_STEPS:], COARSENING, ceil_mode=True)
        state = cell = frames.new_zeros(len(frames), CHANNELS, *frames.shape[2:])
        for frame in frames.split(1, dim=1):
            inputs = torch.cat([frame, state], dim=1).contiguous(memory_format=torch.channels_last)  # faster on a CPU
            keep, admit, emit, candidate = self.gates(inputs).contiguous().chunk(4, dim=1)
            cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
            state = emit.sigmoid() * cell.tanh()
        rows, columns = batch.frames.shape[2:]
        at_nodes = interpolate(state, scale_factor=COARSENING, mode="bilinear")[..., :rows, :columns].flatten(2)
        entries = batch.reader.tocoo()
        positions, weights = torch.from_numpy(np.array(entries.coords)), torch.from_numpy(entries.data)
        reader = torch.sparse_coo_tensor(positions, weights, entries.shape, check_invariants=False)
        at_places = torch.sparse.mm(reader.to(state.device), at_nodes.flatten(0, 1).T)
        return at_places.unflatten(1, (len(frames), CHANNELS)).transpose(0, 1)


class Corrector(nn.Module):
    """Gives quantiles of the linear forecast's error, in its standard deviations. Untrained, they are Gaussian."""

    feature_mean: torch.Tensor
    feature_sd: torch.Tensor
    gaussian: torch.Tensor

    def __init__(self, convolution: bool, n_features: int, levels: Sequence[float]) -> None:
        super().__init__()
        self.levels = levels
        self.encoder = LatticeEncoder() if convolution else PointEncoder()
        self.from_features = nn.Linear(n_features, HEAD_UNITS)
        self.from_state = nn.Linear(CHANNELS, HEAD_UNITS, bias=False)
        self.output = nn.Linear(HEAD_UNITS, len(levels))
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)
        self.register_buffer("feature_mean", torch.zeros(n_features))
        self.register_buffer("feature_sd", torch.ones(n_features))
        self.register_buffer("gaussian", _gaussian_outputs(levels))

    def forward(self, batch: Batch) -> torch.Tensor:
        features = ((batch.features - self.feature_mean) / self.feature_sd).clamp(-FEATURE_LIMIT_SD, FEATURE_LIMIT_SD)
        hidden = self.from_features(features) + self.from_state(self.encoder(batch))[:, :, None]
        return non_crossing(self.output(nn.functional.silu(hidden)) + self.gaussian, self.levels)


def _gaussian_outputs(levels: Sequence[float]) -> torch.Tensor:
    """The free outputs that `non_crossing` turns into standard normal quantiles."""
    before_softplus = np.log(np.expm1(np.diff(ndtri(levels))))
    return torch.tensor(np.insert(before_softplus, list(levels).index(0.5), 0), dtype=torch.float32)
