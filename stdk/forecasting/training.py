"""Train the correction networks on hindcasts, each without some of the steps."""

from collections.abc import Callable, Sequence
from threading import Lock

import numpy as np
import torch
from scipy.special import ndtri
from torch import nn

from stdk.forecasting.inputs import ForecastOptions
from stdk.forecasting.network import CHANNELS, MEMBERS, Batch, CorrectionNetwork, Hindcasts
from stdk.network.layers import check_loss
from stdk.network.optimiser import AdamW

HEAD_UNITS = 32
BLOCK_STEPS = 5  # held out together, since neighbouring steps are alike; coprime with common periods
BATCH_ORIGINS = 4
BATCH_PLACES = 256
HINDCASTS_PER_STEP = 500  # little data is soon overfitted, so it gets fewer steps
FEWEST_STEPS = 15
LEARNING_RATE = 0.01
WEIGHT_DECAY = 0.1
SEEDING = Lock()  # PyTorch's layers start from one generator, which all threads share


def train_ensemble(
    options: ForecastOptions,
    hindcasts: Hindcasts,
    levels: Sequence[float],
    rng: np.random.Generator,
    advance: Callable[[], object],
) -> tuple[list[CorrectionNetwork], np.ndarray]:
    """The members, and (origins, places, leads, levels) quantiles from the one that held each step out."""
    first, last = hindcasts.targets[hindcasts.targets >= 0].min(), hindcasts.targets.max()
    block = int(np.clip((last - first + 1) // MEMBERS, 1, BLOCK_STEPS))
    folds = (last - hindcasts.targets) // block % MEMBERS
    sample = torch.from_numpy(hindcasts.inputs.features).flatten(0, 2)
    fixed = {
        "feature_mean": sample.mean(dim=0),
        "feature_sd": sample.std(dim=0) + 1e-3,
        "gaussian": _gaussian_outputs(levels),
    }
    n_steps = max(int(np.count_nonzero(hindcasts.weights)) // HINDCASTS_PER_STEP, FEWEST_STEPS)
    with SEEDING, torch.random.fork_rng(devices=[]):
        torch.manual_seed(options.seed)
        starts = [_new_layers(options.convolution, sample.shape[1], len(levels)) for _ in range(MEMBERS)]

    members, places = [], np.arange(hindcasts.errors.shape[1])
    held_out = np.zeros((*hindcasts.errors.shape, len(levels)), dtype=np.float32)
    for fold, layers in enumerate(starts):
        weights = {name: each.to(options.device) for name, each in fixed.items()}
        member = CorrectionNetwork(weights | dict(layers.to(options.device).named_parameters()), levels)
        _train(member, hindcasts, folds != fold, min(options.training_steps, n_steps), rng, options.device)
        wanted = np.flatnonzero((folds == fold).any(axis=1))
        for origins in np.split(wanted, range(8, len(wanted), 8)) if len(wanted) else []:
            with torch.no_grad():
                quantiles = member(_to_tensors(hindcasts.batch(origins, places), options.device)).cpu().numpy()
            held_out[origins] += quantiles * (folds[origins] == fold)[:, None, :, None]
        members.append(
            CorrectionNetwork({name: w.detach().cpu().numpy() for name, w in member.weights.items()}, levels)
        )
        advance()
    return members, held_out


def _new_layers(convolution: bool, n_features: int, n_levels: int) -> nn.Module:
    """They only give the weights their shapes, names and first values."""
    layers = nn.Module()
    layers.encoder = nn.ModuleDict(
        {"gates": nn.Conv2d(1 + CHANNELS, 4 * CHANNELS, 3)} if convolution else {"lstm": nn.LSTM(1, CHANNELS)}
    )
    layers.from_features = nn.Linear(n_features, HEAD_UNITS)
    layers.from_state = nn.Linear(CHANNELS, HEAD_UNITS, bias=False)
    layers.output = output = nn.Linear(HEAD_UNITS, n_levels)
    nn.init.zeros_(output.weight)
    nn.init.zeros_(output.bias)
    return layers


def _gaussian_outputs(levels: Sequence[float]) -> torch.Tensor:
    """The free outputs that `non_crossing` turns into standard normal quantiles."""
    before_softplus = np.log(np.expm1(np.diff(ndtri(levels))))
    return torch.tensor(np.insert(before_softplus, list(levels).index(0.5), 0), dtype=torch.float32)


def _to_tensors(batch: Batch, device: str) -> Batch:
    return Batch(*(torch.from_numpy(each).to(device) for each in batch))


def _train(
    member: CorrectionNetwork,
    hindcasts: Hindcasts,
    allowed: np.ndarray,
    n_steps: int,
    rng: np.random.Generator,
    device: str,
) -> None:
    optimiser = AdamW((each for each in member.weights.values() if each.requires_grad), WEIGHT_DECAY)
    candidates, n_places = np.flatnonzero((allowed & (hindcasts.targets >= 0)).any(axis=1)), hindcasts.errors.shape[1]
    for step in range(n_steps if len(candidates) else 0):
        origins = rng.choice(candidates, BATCH_ORIGINS)
        places = rng.choice(n_places, min(BATCH_PLACES, n_places), replace=False)
        errors = torch.from_numpy(hindcasts.errors[origins[:, None], places]).to(device)
        weights = torch.from_numpy(hindcasts.weights[origins[:, None], places] * allowed[origins, None]).to(device)
        losses = check_loss(member(_to_tensors(hindcasts.batch(origins, places), device)), errors, member.levels)
        optimiser.step((losses.sum(dim=-1) * weights).mean(), LEARNING_RATE * min(1, 2 * (1 - step / n_steps)))
