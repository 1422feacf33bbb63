"""How much a fitted model leans on each of its covariates."""

import numpy as np
import torch
from numpy.typing import ArrayLike

from stdk.deepkriging import DeepKriging
from stdk.observations import checked_array
from stdk.quantiles import check_loss


def covariate_importance(
    model: DeepKriging,
    xy: ArrayLike,
    t: ArrayLike,
    z: ArrayLike,
    covariates: ArrayLike,
    *,
    repeats: int = 3,
    seed: int = 0,
) -> np.ndarray:
    """The rise (k,) in mean check loss, in the units of ``z``, when each covariate is shuffled among the rows.

    Pass rows that the model was not fitted to. Correlated covariates share their importance.
    """
    if repeats < 1:
        raise ValueError(f"repeats must be 1 or more, got {repeats}")
    columns = checked_array("covariates", covariates, ("m", "k"))
    observed = torch.tensor(checked_array("z", z, (len(columns),)))
    rng = np.random.default_rng(seed)

    def loss(shuffled: int | None) -> float:
        values = columns.copy()
        if shuffled is not None:
            rng.shuffle(values[:, shuffled])
        return float(check_loss(torch.tensor(model.predict(xy, t, values)), observed, model.quantiles).mean())

    return np.array([np.mean([loss(column) for _ in range(repeats)]) for column in range(columns.shape[1])]) - loss(
        None
    )
