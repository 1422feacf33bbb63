"""The forecasters as published: networks for each place, trained on its own series."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch

from stdk.forecasting.clock import Clock
from stdk.forecasting.field import InterpolatedField
from stdk.forecasting.lattice import Lattice
from stdk.forecasting.options import Options
from stdk.forecasting.place_networks import PATCH_SIDE, PlaceNetworks
from stdk.forecasting.records import tabulate_observations
from stdk.observations import find_sites
from stdk.optimiser import Optimiser
from stdk.parallel import map_chunks
from stdk.quantiles import bounded_quantile, check_loss, with_median

WINDOW_STEPS = 5
# In spacings of the lattice. An interpolated frame has seen the steps after it, which the last frame has not. The
# wider the neighbourhood, the more a network leans on that, and the worse it forecasts.
PATCH_SPACING = 0.3
BATCH_WINDOWS = 32
LEARNING_RATE = 0.003
VALIDATION_SHARE = 0.1
STEPS_PER_CHECK = 20
PLACES_AT_ONCE = 10  # more no longer fit the processor's cache

Rows = np.ndarray | slice


def forecast_places(options: Options, clock: Clock, xy: np.ndarray, field: InterpolatedField) -> np.ndarray:
    """Train and forecast at every place; returns (places, leads, levels) on the working scale."""
    spacing = PATCH_SPACING * Lattice.around(find_sites(field.model.observations_.xy)[0]).spacing
    frames = interpolate_frames(field, xy, clock.times, PATCH_SIDE if options.convolution else 1, spacing)
    sites, observed = tabulate_observations(field, clock.times)
    middle = frames.shape[-1] // 2
    for place, site in zip(*np.nonzero((xy[:, None] == sites).all(axis=-1)), strict=True):
        # The interpolation only stands in for what was not observed, so a frame is moved to pass through what was.
        frames[place] += np.nan_to_num(observed[site] - frames[place, :, middle, middle])[:, None, None]
    return forecast_frames(options, clock, with_median(field.model.quantiles), frames)


def interpolate_frames(
    field: InterpolatedField, xy: np.ndarray, times: np.ndarray, side: int, spacing: float
) -> np.ndarray:
    """The field on a square of points around each place: (places, steps, side, side)."""
    patch = Lattice(-(side // 2) * spacing, -(side // 2) * spacing, spacing, side, side).nodes()
    return np.stack([field.series(place + patch, times)[0].T.reshape(-1, side, side) for place in xy])


def forecast_frames(options: Options, clock: Clock, levels: Sequence[float], frames: np.ndarray) -> np.ndarray:
    """Forecast the middle of each place's frames."""
    chunks = np.split(frames, range(PLACES_AT_ONCE, len(frames), PLACES_AT_ONCE))
    return np.concatenate(map_chunks(partial(_forecast_together, options, clock, levels), chunks))


def _forecast_together(options: Options, clock: Clock, levels: Sequence[float], frames: np.ndarray) -> np.ndarray:
    middle = frames.shape[-1] // 2
    own = frames[..., middle, middle, None]
    mean, sd = own.mean(axis=1, keepdims=True), own.std(axis=1, keepdims=True) + 1e-6
    scaled = torch.from_numpy((frames - mean[..., None]) / sd[..., None]).to(options.device)
    series = scaled[..., middle, middle]

    origins = clock.origins(options.horizon)
    targets = torch.from_numpy(clock.targets(origins, options.horizon)).to(options.device)
    windows = scaled[:, np.append(origins, len(clock.steps) - 1)[:, None] + np.arange(1 - WINDOW_STEPS, 1)]
    rng = np.random.default_rng(options.seed)
    validation, training = np.split(rng.permutation(len(origins)), [max(round(VALIDATION_SHARE * len(origins)), 1)])
    training = rng.choice(training, len(training)) if options.resample else training
    batches = [rng.permutation(training)[:BATCH_WINDOWS] for _ in range(options.training_steps)]

    def learn(level: float, activation: Callable[[torch.Tensor, Rows], torch.Tensor]) -> torch.Tensor:
        """Train networks for one quantile, and return that quantile after every window; the last is the forecast."""
        networks = PlaceNetworks(len(frames), options.convolution, options.horizon, options.seed).to(options.device)

        def losses(rows: Rows) -> torch.Tensor:
            quantile = activation(networks(windows[:, rows]), rows)
            each = check_loss(quantile[..., None], series[:, targets[rows]], [level])[..., 0]
            return (each * (targets[rows] >= 0)).mean(dim=(1, 2))

        _train_to_best(networks, losses, batches, validation)
        with torch.no_grad():
            return activation(networks(windows), slice(None))

    median = learn(0.5, lambda raw, _: raw)
    reach = (series.amax(1) - series.amin(1))[:, None, None] / 2

    def quantile(level: float) -> torch.Tensor:
        return learn(level, lambda raw, rows: bounded_quantile(raw, median[:, rows], level, reach))

    forecast = torch.stack([(median if level == 0.5 else quantile(level))[:, -1] for level in levels], dim=-1)
    return mean + sd * np.sort(forecast.cpu().numpy(), axis=-1)


def _train_to_best(
    networks: PlaceNetworks, losses: Callable[[Rows], torch.Tensor], batches: list[np.ndarray], validation: np.ndarray
) -> None:
    """Each place keeps the weights that did best on its validation windows: one series is soon learnt by heart."""
    optimiser = Optimiser(networks.parameters())
    best_weights = [weight.detach().clone() for weight in networks.parameters()]
    best_losses = torch.full_like(best_weights[0][:, 0, 0], torch.inf)
    for step, rows in enumerate(batches, start=1):
        with torch.enable_grad():
            optimiser.descend(losses(rows).sum(), LEARNING_RATE * min(1, 2 * (1 - (step - 1) / len(batches))))
        if step % STEPS_PER_CHECK == 0 or step == len(batches):
            with torch.no_grad():
                is_better = (current := losses(validation)) < best_losses
                best_losses[is_better] = current[is_better]
                for best, weight in zip(best_weights, networks.parameters(), strict=True):
                    best[is_better] = weight[is_better]
    torch.nn.utils.vector_to_parameters(torch.nn.utils.parameters_to_vector(best_weights), networks.parameters())
