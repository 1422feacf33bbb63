"""The forecasters as published: networks for each place, trained on its own series."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import nn

from stdk.forecasting.inputs import ForecastOptions, InterpolatedField, TimeGrid, tabulate_observations
from stdk.forecasting.lattice import Lattice
from stdk.network.layers import check_loss
from stdk.network.optimiser import AdamW
from stdk.observations import find_sites, with_median
from stdk.paper import bounded_quantile
from stdk.parallel import map_chunks

PATCH_SIDE = 5
KERNEL_SIDE = 3
FEATURE_MAPS = 64
LSTM_UNITS = 50

WINDOW_STEPS = 5
# In spacings of the lattice. An interpolated frame has seen the steps after it, which the last frame has not. The
# wider the neighbourhood, the more a network leans on that, and the worse it forecasts.
PATCH_SPACING = 0.3
BATCH_WINDOWS = 32
LEARNING_RATE = 0.003
VALIDATION_SHARE = 0.1
STEPS_PER_CHECK = 20
PLACES_AT_ONCE = 10  # more no longer fit the processor's cache

Windows = np.ndarray | slice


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
            forget_gate, input_gate, output_gate, candidate = (drive + self.from_state(state)).chunk(4, dim=-1)
            cell = forget_gate.sigmoid() * cell + input_gate.sigmoid() * candidate.tanh()
            state = output_gate.sigmoid() * cell.tanh()
        return self.output(state)


def forecast_places(
    options: ForecastOptions, time_grid: TimeGrid, xy: np.ndarray, field: InterpolatedField
) -> np.ndarray:
    """Train and forecast at every place; returns (places, leads, levels) on the working scale."""
    spacing = PATCH_SPACING * Lattice.around(find_sites(field.model.observations_.xy)[0]).spacing
    frames = interpolate_frames(field, xy, time_grid.times, PATCH_SIDE if options.convolution else 1, spacing)
    sites, observed = tabulate_observations(field, time_grid.times)
    middle = frames.shape[-1] // 2
    for place, site in zip(*np.nonzero((xy[:, None] == sites).all(axis=-1)), strict=True):
        # The interpolation only stands in for what was not observed, so a frame is moved to pass through what was.
        frames[place] += np.nan_to_num(observed[site] - frames[place, :, middle, middle])[:, None, None]
    return forecast_frames(options, time_grid, with_median(field.model.quantiles), frames)


def interpolate_frames(
    field: InterpolatedField, xy: np.ndarray, times: np.ndarray, side: int, spacing: float
) -> np.ndarray:
    """The field on a square of points around each place: (places, steps, side, side)."""
    patch = Lattice(-(side // 2) * spacing, -(side // 2) * spacing, spacing, side, side).nodes()
    return np.stack([field.series(place + patch, times)[0].T.reshape(-1, side, side) for place in xy])


def forecast_frames(
    options: ForecastOptions, time_grid: TimeGrid, levels: Sequence[float], frames: np.ndarray
) -> np.ndarray:
    """Forecast the middle of each place's frames."""
    chunks = np.split(frames, range(PLACES_AT_ONCE, len(frames), PLACES_AT_ONCE))
    return np.concatenate(map_chunks(partial(_forecast_together, options, time_grid, levels), chunks))


def _forecast_together(
    options: ForecastOptions, time_grid: TimeGrid, levels: Sequence[float], frames: np.ndarray
) -> np.ndarray:
    middle = frames.shape[-1] // 2
    own = frames[..., middle, middle, None]
    mean, sd = own.mean(axis=1, keepdims=True), own.std(axis=1, keepdims=True) + 1e-6
    scaled = torch.from_numpy((frames - mean[..., None]) / sd[..., None]).to(options.device)
    series = scaled[..., middle, middle]

    origins = time_grid.origins(options.horizon)
    targets = torch.from_numpy(time_grid.targets(origins, options.horizon)).to(options.device)
    windows = scaled[:, np.append(origins, len(time_grid.steps) - 1)[:, None] + np.arange(1 - WINDOW_STEPS, 1)]
    rng = np.random.default_rng(options.seed)
    validation, training = np.split(rng.permutation(len(origins)), [max(round(VALIDATION_SHARE * len(origins)), 1)])
    training = rng.choice(training, len(training)) if options.resample else training
    batches = [rng.permutation(training)[:BATCH_WINDOWS] for _ in range(options.training_steps)]

    def learn(level: float, activation: Callable[[torch.Tensor, Windows], torch.Tensor]) -> torch.Tensor:
        """Train networks for one quantile, and return that quantile after every window; the last is the forecast."""
        networks = PlaceNetworks(len(frames), options.convolution, options.horizon, options.seed).to(options.device)

        def losses(rows: Windows) -> torch.Tensor:
            quantile = activation(networks(windows[:, rows]), rows)
            each = check_loss(quantile[..., None], series[:, targets[rows]], [level])[..., 0]
            return (each * (targets[rows] >= 0)).mean(dim=(1, 2))

        _train_to_best(networks, losses, batches, validation)
        with torch.no_grad():
            return activation(networks(windows), slice(None))

    median = learn(0.5, lambda raw, _: raw)
    bound = (series.amax(1) - series.amin(1))[:, None, None] / 2

    def quantile(level: float) -> torch.Tensor:
        return learn(level, lambda raw, rows: bounded_quantile(raw, median[:, rows], level, bound))

    forecast = torch.stack([(median if level == 0.5 else quantile(level))[:, -1] for level in levels], dim=-1)
    return mean + sd * np.sort(forecast.cpu().numpy(), axis=-1)


def _train_to_best(
    networks: PlaceNetworks,
    losses: Callable[[Windows], torch.Tensor],
    batches: list[np.ndarray],
    validation: np.ndarray,
) -> None:
    """Each place keeps the weights that did best on its validation windows: one series is soon learnt by heart."""
    optimiser = AdamW(networks.parameters())
    best_weights = [weight.detach().clone() for weight in networks.parameters()]
    best_losses = torch.full_like(best_weights[0][:, 0, 0], torch.inf)
    for step, rows in enumerate(batches, start=1):
        with torch.enable_grad():
            optimiser.step(losses(rows).sum(), LEARNING_RATE * min(1, 2 * (1 - (step - 1) / len(batches))))
        if step % STEPS_PER_CHECK == 0 or step == len(batches):
            with torch.no_grad():
                is_better = (current := losses(validation)) < best_losses
                best_losses[is_better] = current[is_better]
                for best, weight in zip(best_weights, networks.parameters(), strict=True):
                    best[is_better] = weight[is_better]
    torch.nn.utils.vector_to_parameters(torch.nn.utils.parameters_to_vector(best_weights), networks.parameters())
