"""GPBoost's Vecchia approximation, standing in for the paper's GpGp. Needs the `peers` extra."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stdk.transforms import LogShift, to_data_scale, to_working_scale

NEIGHBOURS = 30
FIT_ROWS = 5000
VECCHIA_NOTE = (
    f"GPBoost: Vecchia with {NEIGHBOURS} neighbours and an exponential space-time covariance, fitted on the last"
    f" {FIT_ROWS:,} training rows; predictions use every training row."
)


def has_gpboost() -> bool:
    return find_spec("gpboost") is not None


def vecchia_model(rows: pd.DataFrame) -> Any:
    """An unfitted space-time Gaussian process on the rows' t, x and y."""
    import gpboost

    return gpboost.GPModel(
        gp_coords=_coordinates(rows),
        cov_function="matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=NEIGHBOURS,
        likelihood="gaussian",
    )


def vecchia(train: pd.DataFrame, test: pd.DataFrame, transform: LogShift | None = None) -> np.ndarray:
    """The 5%, 50% and 95% quantiles (m, 3) of the test rows."""
    y = to_working_scale(transform, train.z.to_numpy())
    latest = np.argsort(train.t.to_numpy(), kind="stable")[-FIT_ROWS:]
    fitted = vecchia_model(train.iloc[latest])
    fitted.fit(y=y[latest] - y.mean())
    model = vecchia_model(train)
    model.set_prediction_data(vecchia_pred_type="order_obs_first_cond_obs_only", num_neighbors_pred=NEIGHBOURS)
    answer = model.predict(
        y=y - y.mean(),
        gp_coords_pred=_coordinates(test),
        cov_pars=np.ravel(fitted.get_cov_pars(std_err=False, format_pandas=False)),
        predict_var=True,
        predict_response=True,
    )
    spread = np.sqrt(answer["var"])[:, None] * ndtri([0.05, 0.5, 0.95])
    return to_data_scale(transform, y.mean() + answer["mu"][:, None] + spread)


def _coordinates(rows: pd.DataFrame) -> np.ndarray:
    return rows[["t", "x", "y"]].to_numpy(float)
