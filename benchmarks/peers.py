"""Other people's methods, from the `peers` extra: GPBoost, standing in for the paper's GpGp, and LightGBM."""

from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stdk import DeepKriging, Features
from stdk.calibration import fit_conformal_scales, scale_about_median
from stdk.network import Embedding, Inputs
from stdk.network.training import FOLDS, LOSS_WEIGHT_LIMITS, SCENARIO_PROBABILITIES, SCENARIOS, TrainingSet
from stdk.transforms import LogShift, to_data_scale, to_working_scale

TREES = {"learning_rate": 0.05, "num_leaves": 31, "min_data_in_leaf": 100, "feature_fraction": 0.5, "max_bin": 63}
TREES |= {"verbose": -1, "deterministic": True, "force_col_wise": True}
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


class BoostedTrees(DeepKriging):
    """LightGBM in place of the network: the same inputs, residual, scenarios and held-out folds of sites.

    Each member has a model for each level, stopped early on its held-out sites, which then give conformal scales. The
    centre has a squared error, weighted to the data's scale as the network's loss is.
    """

    def fit_features(self, features: Features, progress: object = None) -> Self:
        import lightgbm

        self._features, self._embedding = features, Embedding(self.design, features.standardiser, self.period)
        data, self._members, held_out = TrainingSet(features, self._embedding), [], []
        rng = np.random.default_rng(self.seed)
        fold = (rng.permutation(int(data.site.max()) + 1) % FOLDS)[data.site]
        scenarios = rng.choice(SCENARIOS, len(fold), p=SCENARIO_PROBABILITIES)
        inputs = data.inputs(np.arange(len(fold)), scenarios)
        table, estimate = np.hstack(inputs.groups), inputs.neighbours["estimate"]
        residual, weight = data.y - estimate, np.exp(data.log_sd * estimate).clip(*LOSS_WEIGHT_LIMITS)
        for member in range(self.design.members):
            shown, hidden = (
                lightgbm.Dataset(table[rows], residual[rows], weight=weight[rows])
                for rows in (fold != member, fold == member)
            )
            objectives = [
                {"objective": "l2"} if level == 0.5 else {"objective": "quantile", "alpha": level}
                for level in self.quantiles
            ]
            stop = [lightgbm.early_stopping(30, verbose=False)]
            models = [lightgbm.train(TREES | each, shown, 1000, [hidden], callbacks=stop) for each in objectives]
            self._members.append(models)
            held_out.append((fold == member, np.column_stack([each.predict(table[fold == member]) for each in models])))
        rows = np.concatenate([np.flatnonzero(hidden) for hidden, _ in held_out])
        predicted = np.sort(np.vstack([quantiles for _, quantiles in held_out]))
        self._scales = fit_conformal_scales(residual[rows], predicted, _at_site(inputs)[rows], self.quantiles)
        return self

    @property
    def features_(self) -> Features:
        return self._features

    def predict(self, xy: Any, t: Any, covariates: Any = None) -> np.ndarray:
        standardiser, embedding = self._features.standardiser, self._embedding
        given = standardiser.covariates(covariates)
        neighbours = self._features.at_rows(xy, t, given)
        inputs = Inputs(neighbours, given.astype(np.float32), embedding.of_places(xy), embedding.of_times(t))
        table = np.hstack(inputs.groups)
        residual = np.sort(np.mean([[each.predict(table) for each in models] for models in self._members], axis=0).T)
        calibrated = scale_about_median(residual, _at_site(inputs) @ self._scales, self.quantiles)
        return standardiser.restore(neighbours["estimate"][:, None] + calibrated)


def _at_site(inputs: Inputs) -> np.ndarray:
    weight = inputs.neighbours["history_weight"].clip(0, 1)
    return np.column_stack([1 - weight, weight])
