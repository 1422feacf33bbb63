"""Trains an ensemble whose members each leave out some time steps, so that every example has an honest forecast."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from stdk.forecasting.hindcasts import Hindcasts
from stdk.forecasting.networks import Corrector
from stdk.optimiser import Optimiser
from stdk.quantiles import check_loss

MEMBERS = 3
BLOCK_STEPS = 5  # held out together, since neighbouring steps are alike; coprime with common periods
BATCH_ORIGINS = 4
BATCH_PLACES = 256
HINDCASTS_PER_STEP = 500  # little data is soon overfitted, so it gets fewer steps
FEWEST_STEPS = 15
LEARNING_RATE = 0.01
WEIGHT_DECAY = 0.1


def train_ensemble(
    members: Sequence[Corrector],
    hindcasts: Hindcasts,
    training_steps: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> np.ndarray:
    """Train the members, and return (origins, places, leads, levels) quantiles from the one that held each out."""
    first, last = hindcasts.targets[hindcasts.targets >= 0].min(), hindcasts.targets.max()
    block = int(np.clip((last - first + 1) // len(members), 1, BLOCK_STEPS))
    folds = (last - hindcasts.targets) // block % len(members)
    sample = hindcasts.inputs.features.flatten(0, 2)
    feature_mean, feature_sd = sample.mean(dim=0), sample.std(dim=0) + 1e-3
    n_steps = min(training_steps, max(int(np.count_nonzero(hindcasts.weights)) // HINDCASTS_PER_STEP, FEWEST_STEPS))
    held_out = np.zeros((*hindcasts.errors.shape, len(members[0].levels)), dtype=np.float32)
    for fold, member in enumerate(members):
        member.feature_mean.copy_(feature_mean)
        member.feature_sd.copy_(feature_sd)
        _train(member, hindcasts, folds != fold, n_steps, rng)
        device, places = str(member.gaussian.device), np.arange(held_out.shape[1])
        wanted = np.flatnonzero((folds == fold).any(axis=1))
        for origins in np.split(wanted, range(8, len(wanted), 8)) if len(wanted) else []:
            with torch.no_grad():
                quantiles = member(hindcasts.batch(origins, places, device)).cpu().numpy()
            held_out[origins] += quantiles * (folds[origins] == fold)[:, None, :, None]
        advance()
    return held_out


def _train(
    member: Corrector, hindcasts: Hindcasts, allowed: np.ndarray, n_steps: int, rng: np.random.Generator
) -> None:
    device = str(member.gaussian.device)
    optimiser = Optimiser(member.parameters(), WEIGHT_DECAY)
    candidates, n_places = np.flatnonzero((allowed & (hindcasts.targets >= 0)).any(axis=1)), hindcasts.errors.shape[1]
    for step in range(n_steps if len(candidates) else 0):
        origins = rng.choice(candidates, BATCH_ORIGINS)
        places = rng.choice(n_places, min(BATCH_PLACES, n_places), replace=False)
        errors = torch.from_numpy(hindcasts.errors[origins[:, None], places]).to(device)
        weights = torch.from_numpy(hindcasts.weights[origins[:, None], places] * allowed[origins, None]).to(device)
        losses = check_loss(member(hindcasts.batch(origins, places, device)), errors, member.levels)
        optimiser.descend((losses.sum(dim=-1) * weights).mean(), LEARNING_RATE * min(1, 2 * (1 - step / n_steps)))
