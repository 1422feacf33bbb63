"""The networks that correct the linear forecast, each a recurrent encoder with a head, and what they read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stdk.arrays import Array, convolve, like, namespace, sigmoid
from stdk.forecasting.lattice import Lattice
from stdk.network.layers import non_crossing

MEMBERS = 3
CHANNELS = 8
LATTICE_STEPS = 6  # anomalies fade within a few steps, and each frame is costly
COARSENING = 3  # anomalies are broad, so a frame's pixel is the mean of this many nodes squared
FEATURE_LIMIT_SD = 4.0  # places unlike any site are treated as the most unusual site


class Batch(NamedTuple):
    """What the network reads, for some origins and some places."""

    features: Array  # (origins, places, leads, features)
    anomalies: Array  # (origins, places, window), at the places themselves
    frames: Array  # (origins, steps, rows, columns), from `to_frames`
    pixel_weights: Array  # (places, pixels), from `weigh_pixels`


def to_frames(anomalies: np.ndarray, lattice: Lattice) -> np.ndarray:
    """The last steps of (nodes, steps) anomalies, as coarse images (steps, rows, columns)."""
    frames = anomalies[:, -LATTICE_STEPS:].T.reshape(LATTICE_STEPS, lattice.rows, lattice.columns)
    down, across = (np.arange(0, size, COARSENING) for size in frames.shape[1:])
    counts = np.outer(np.diff(down, append=lattice.rows), np.diff(across, append=lattice.columns))
    return (np.add.reduceat(np.add.reduceat(frames, down, axis=1), across, axis=2) / counts).astype(np.float32)


def weigh_pixels(lattice: Lattice, xy: np.ndarray) -> np.ndarray:
    """Read a frame smoothly at each place: bilinearly at the nodes, and from there by the lattice's splines."""

    def refine(n_nodes: int) -> sparse.csr_array:
        pixels = np.arange(-(-n_nodes // COARSENING))
        position = ((np.arange(n_nodes) + 0.5) / COARSENING - 0.5).clip(0, pixels[-1])
        return sparse.csr_array(np.maximum(1 - np.abs(position[:, None] - pixels), 0), dtype=np.float32)

    return (lattice.interpolation_matrix(xy) @ sparse.kron(refine(lattice.rows), refine(lattice.columns))).toarray()


@dataclass(frozen=True)
class Hindcasts:
    """`errors` of the linear forecast, in its standard deviations, and their `weights` are (origins, places, leads).

    A weight is 0 where there is nothing to learn. `targets` (origins, leads) is the step that each forecast is for.
    `seasonal` is the seasonal level in the same units as the errors, or None where there is no season.
    """

    inputs: Batch
    errors: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    reporting_rate: np.ndarray
    seasonal: np.ndarray | None

    def batch(self, origins: np.ndarray, places: np.ndarray) -> Batch:
        features, anomalies, frames, pixel_weights = self.inputs
        both = origins[:, None], places
        return Batch(features[both], anomalies[both], frames[origins], pixel_weights[places])


@dataclass(frozen=True)
class CorrectionNetwork:
    """Gives quantiles of the linear forecast's error, in its standard deviations. Untrained, they are Gaussian.

    Its `weights` are tensors while it is trained, and arrays afterwards. They have the names of PyTorch's layers.
    """

    weights: dict[str, Array]
    levels: Sequence[float]

    def __call__(self, batch: Batch) -> Array:
        """(origins, places, leads, levels)."""
        w = self.weights
        state = self._encode_lattice(batch) if "encoder.gates.weight" in w else self._encode_places(batch)
        features = ((batch.features - w["feature_mean"]) / w["feature_sd"]).clip(-FEATURE_LIMIT_SD, FEATURE_LIMIT_SD)
        by_place = state @ w["from_state.weight"].T + w["from_features.bias"]
        hidden = _multiply(features, w["from_features.weight"]) + by_place[:, :, None]
        outputs = _multiply(hidden * sigmoid(hidden), w["output.weight"])
        return non_crossing(outputs + (w["output.bias"] + w["gaussian"]), self.levels)

    def _encode_lattice(self, batch: Batch) -> Array:
        """A ConvLSTM over the whole lattice at once."""
        frames, weight, bias = batch.frames, self.weights["encoder.gates.weight"], self.weights["encoder.gates.bias"]
        state = cell = like(frames, np.zeros((len(frames), CHANNELS, *frames.shape[2:])))
        for step in range(frames.shape[1]):
            gates = convolve(namespace(frames).concatenate([frames[:, step, None], state], 1), weight, bias)
            forget_gate, input_gate, output_gate, candidate = _split_gates(gates)
            state, cell = _update(cell, forget_gate, input_gate, output_gate, candidate)
        return batch.pixel_weights @ state.reshape(len(frames), CHANNELS, -1).mT

    def _encode_places(self, batch: Batch) -> Array:
        """An LSTM over each place's own anomalies."""
        w = {name.removeprefix("encoder.lstm."): value for name, value in self.weights.items()}
        series, bias = batch.anomalies.reshape(-1, batch.anomalies.shape[-1]), w["bias_ih_l0"] + w["bias_hh_l0"]
        state = cell = like(series, np.zeros((len(series), CHANNELS)))
        for step in range(series.shape[1]):
            gates = series[:, step, None] * w["weight_ih_l0"].T + state @ w["weight_hh_l0"].T + bias
            input_gate, forget_gate, candidate, output_gate = _split_gates(gates)
            state, cell = _update(cell, forget_gate, input_gate, output_gate, candidate)
        return state.reshape(*batch.anomalies.shape[:2], CHANNELS)


def _multiply(inputs: Array, weight: Array) -> Array:
    """As one matrix product, where NumPy would make one for each place."""
    return (inputs.reshape(-1, inputs.shape[-1]) @ weight.T).reshape(*inputs.shape[:-1], len(weight))


def _split_gates(gates: Array) -> list[Array]:
    return list(gates.reshape(len(gates), 4, CHANNELS, *gates.shape[2:]).swapaxes(0, 1))


def _update(
    cell: Array, forget_gate: Array, input_gate: Array, output_gate: Array, candidate: Array
) -> tuple[Array, Array]:
    """An LSTM's next state and cell."""
    tanh = namespace(cell).tanh
    cell = sigmoid(forget_gate) * cell + sigmoid(input_gate) * tanh(candidate)
    return sigmoid(output_gate) * tanh(cell), cell
