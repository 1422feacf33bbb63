"""Kriging in time: a linear forecast from level, damped trend, season and persistence, each shrunk as the data say.

All places share their observed steps, so a forecast is one small matrix applied to every series.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize

from stdk.forecasting.clock import Clock

# Where the fit starts, and what it falls back on when series are few or short. Variances are shares of the whole.
PRIOR = {
    "constant": 0.3,
    "level": 0.1,
    "level_steps": 40.0,
    "trend": 0.1,
    "trend_steps": 80.0,
    "persistent": 0.15,
    "persistent_steps": 1.5,
    "noise": 0.1,
    "first_harmonic": 0.1,
    "second_harmonic": 0.05,
    "sharp_season": 0.02,
    "season_periods": 20.0,
}
PRIOR_LOG_SD = 1.0


@dataclass(frozen=True)
class TemporalCovariance:
    """A stationary covariance in time; `log_factors` move each parameter from its prior."""

    variance: float
    log_factors: list[float]
    period: float | None

    @classmethod
    def fit(cls, series: np.ndarray, clock: Clock, independent_series: float) -> "TemporalCovariance":
        """Maximise the posterior of centred (places, steps) series, which count as `independent_series` in all."""
        variance = float(np.mean(series**2)) + 1e-8
        scatter = torch.from_numpy(series.T.astype(float) @ series / (len(series) * variance))
        lags = torch.from_numpy(np.abs(clock.steps[:, None] - clock.steps))

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            log_factors = torch.tensor(values, requires_grad=True)
            lasting, passing = _by_lag(log_factors, int(lags.max()), clock.period)
            factor = torch.linalg.cholesky((lasting + passing)[lags])
            misfit = factor.diagonal().log().sum() + (torch.cholesky_inverse(factor) * scatter).sum() / 2
            loss = misfit + (log_factors / PRIOR_LOG_SD).square().sum() / (2 * independent_series)
            return loss.item(), torch.autograd.grad(loss, log_factors)[0].numpy()

        start, bounds = np.zeros(len(PRIOR)), [(-7, 4)] * len(PRIOR)
        best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 30})
        return cls(variance, best.x.tolist(), clock.period)

    def forecaster(self, steps: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the (steps, horizon) weights that forecast a series, and the error variance at each lead."""
        total = np.add(*self.tables(steps, horizon))
        cross = total[steps[-1] + np.arange(1, horizon + 1) - steps[:, None]]
        weights = np.linalg.solve(total[np.abs(steps[:, None] - steps)], cross)
        return weights.astype(np.float32), total[0] - (weights * cross).sum(axis=0)

    def tables(self, steps: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lasting and the passing covariance at every lag up to `horizon` steps past the last."""
        log_factors = torch.tensor(self.log_factors, dtype=torch.float64)
        lasting, passing = _by_lag(log_factors, int(steps[-1] - steps[0]) + horizon, self.period)
        return self.variance * lasting.numpy(), self.variance * passing.numpy()


def anomaly_filter(covariances: Sequence[TemporalCovariance], steps: np.ndarray) -> np.ndarray:
    """Return the (steps, steps) weights that take level, trend and season out of a sum of independent series.

    Short histories explain more of themselves, so each anomaly is scaled back to its full variance.
    """
    tables = np.sum([covariance.tables(steps, 0) for covariance in covariances], axis=0)
    lasting, passing = tables[:, np.abs(steps[:, None] - steps)]
    weights = np.linalg.solve(lasting + passing, passing)
    return (weights * np.sqrt(passing[0, 0] / (weights * passing).sum(axis=0))).astype(np.float32)


def _by_lag(log_factors: torch.Tensor, longest_lag: int, period: float | None) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the covariance, at lags from 0 up, of what lasts (level, trend, season) and of what passes."""
    value = {name: prior * factor for (name, prior), factor in zip(PRIOR.items(), log_factors.exp(), strict=True)}
    lag = torch.arange(longest_lag + 1, dtype=torch.float64)
    trend_lag = lag / value["trend_steps"]
    lasting = (
        value["constant"]
        + value["level"] * torch.exp(-lag / value["level_steps"])
        + value["trend"] * (1 + trend_lag) * torch.exp(-trend_lag)
    )
    if period is not None:
        angle = 2 * torch.pi * lag / period
        season = (
            value["first_harmonic"] * angle.cos()
            + value["second_harmonic"] * (2 * angle).cos()
            + value["sharp_season"] * torch.exp(8 * (angle.cos() - 1))
        )
        lasting = lasting + season * torch.exp(-lag / (period * value["season_periods"]))
    passing = value["persistent"] * torch.exp(-lag / value["persistent_steps"]) + value["noise"] * (lag == 0)
    return lasting, passing
