"""The joint error model: from held-out predictions to intervals and draws for any mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from stdk.joint.covariance import JointCovariance
from stdk.joint.means import Means
from stdk.joint.places import Places
from stdk.joint.shape import Shape, normal_scores, scale_errors
from stdk.joint.spatial import SpaceCorrelation
from stdk.joint.surprise import Surprise
from stdk.joint.temporal import TimeCorrelation
from stdk.observations import checked_array, checked_observations, find_sites
from stdk.storage import read_state, write_state

STATE_NAME = "errors"
ROWS_PER_PASS = 4096


@dataclass(frozen=True)
class ErrorModel:
    """How the errors of predictions hang together, so that their means have intervals too.

    Predictions are a lower bound, a median and an upper bound, at the quantile `levels`. Times are rounded to the
    steps of the fit, and those after its last are taken as forecasts.
    """

    levels: tuple[float, ...]
    shape: Shape
    covariance: JointCovariance

    @classmethod
    def fit(
        cls,
        xy: ArrayLike,
        t: ArrayLike,
        observed: ArrayLike,
        predicted: ArrayLike,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        period: float | None = None,
    ) -> Self:
        """Learn from rows that were each `predicted` (n, 3) from all the other sites, as `predict_held_out` does.

        A row without a prediction holds NaN. Whatever too few rows cannot show gets a cautious default.
        """
        levels = np.asarray(quantiles, dtype=float)
        if levels.shape != (3,) or not 0 < levels[0] < levels[1] == 0.5 < levels[2] < 1:
            raise ValueError(f"quantiles must be a lower level, 0.5 and an upper level, got {quantiles}")
        values, bounds = np.asarray(observed, dtype=float), np.asarray(predicted, dtype=float)
        rows = checked_observations(xy, t, np.nan_to_num(values), None, None)
        _checked_predictions(np.where(np.isnan(bounds).any(axis=-1, keepdims=True), 0, bounds), len(values))
        scored = np.isfinite(values + bounds.sum(axis=1))
        values, bounds = values[scored], bounds[scored]

        times, (sites, site) = np.unique(rows.t), find_sites(rows.xy)
        interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        step, cycle = np.rint((rows.t - times[0]) / interval).astype(int), period / interval if period else None
        reported = np.zeros((len(sites), step.max() + 1), bool)
        reported[site, step] = True

        def tabulate(column: np.ndarray) -> np.ndarray:
            table = np.full(reported.shape, np.nan)
            table[site[scored], step[scored]] = column
            return table

        scores = tabulate(normal_scores(scale_errors(values, bounds)))
        covariance = JointCovariance(
            (float(times[0]), float(times[-1]), interval),
            TimeCorrelation.fit(scores, cycle),
            SpaceCorrelation.fit(sites, reported, scores),
            Surprise.fit(sites, tabulate(bounds[:, 1]), tabulate(values - bounds[:, 1]), cycle),
        )
        return cls(tuple(levels.tolist()), Shape.fit(values, bounds, levels), covariance)

    def mean(
        self,
        xy: ArrayLike,
        t: ArrayLike,
        predicted: ArrayLike,
        weights: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Means:
        """The weighted mean of the rows in each of the `groups` (m,), in their sorted order; by default, of all."""
        xy, t, predicted = _checked_rows(xy, t, predicted)
        weights = np.ones(len(t)) if weights is None else checked_array("weights", weights, (len(t),))
        labels = np.zeros(len(t)) if groups is None else np.asarray(groups)
        if labels.shape != t.shape:
            raise ValueError(f"groups must have shape {t.shape}, got {labels.shape}")
        group = np.unique(labels, return_inverse=True)[1]
        if (weights < 0).any() or not np.bincount(group, weights).all():
            raise ValueError("weights must not be negative, and every group needs one above 0")
        averaged, coherence = np.empty((group.max(initial=-1) + 1, 3)), np.empty(group.max(initial=-1) + 1)
        passes = (np.cumsum(np.bincount(group)) // ROWS_PER_PASS)[group]
        for rows in (np.flatnonzero(passes == number) for number in np.unique(passes)):
            keys, series = np.unique(np.column_stack([group[rows], xy[rows]]), axis=0, return_inverse=True)
            (times, column), (named, owners) = (np.unique(each, return_inverse=True) for each in (t[rows], keys[:, 0]))
            totals, table = np.zeros((len(keys), len(times))), np.zeros((len(keys), len(times), 3))
            np.add.at(totals, (series, column), weights[rows])
            shares = weights[rows] / np.maximum(totals[series, column], 1e-300)
            np.add.at(table, (series, column), shares[:, None] * predicted[rows])
            part = self.mean_of_series(self.covariance.at(keys[:, 1:]), times, table, totals, owners)
            averaged[named.astype(int)], coherence[named.astype(int)] = part.averaged, part.coherence
        return Means(averaged, coherence, self.shape)

    def draw(self, xy: ArrayLike, t: ArrayLike, predicted: ArrayLike, n: int, seed: int = 0) -> np.ndarray:
        """Joint draws (m, n) of the rows' values. Each row's draws have the quantiles that were `predicted` for it."""
        xy, t, predicted = _checked_rows(xy, t, predicted)
        times, column = np.unique(t, return_inverse=True)
        weights = sparse.csr_array((np.ones(len(t)), (np.arange(len(t)), column)), shape=(len(t), len(times)))
        table = np.broadcast_to(predicted[:, None], (*weights.shape, 3))
        return self.draw_sums(self.covariance.at(xy), times, table, weights, n, seed)

    def mean_of_series(
        self, places: Places, times: np.ndarray, table: np.ndarray, weights: np.ndarray, owners: np.ndarray
    ) -> Means:
        """Means of the places' predictions (m, T, 3) by `weights` (m, T), for `owners` (m,) that rise from 0."""
        weighted = np.where(weights[..., None] > 0, table * weights[..., None], 0)
        spreads, firsts = weighted[..., 2] - weighted[..., 0], np.flatnonzero(np.diff(owners, prepend=-1))
        averaged = np.add.reduceat(weighted.sum(axis=1), firsts) / np.bincount(owners, weights.sum(axis=1))[:, None]
        deviation = np.sqrt(self.covariance.variance_of_sums(places, times, spreads, owners))
        return Means(averaged, deviation / np.maximum(np.bincount(owners, spreads.sum(axis=1)), 1e-30), self.shape)

    def mean_over_time(self, times: np.ndarray, table: np.ndarray, weights: np.ndarray, parts: np.ndarray) -> Means:
        """Each place's own mean of predictions (T, m, 3) by `weights` (T,), with `JointCovariance.parts` (T, m, 2)."""
        shares = weights / weights.sum()
        spreads = shares[:, None] * (table[..., 2] - table[..., 0])
        terms = np.moveaxis(spreads[..., None] * parts, -1, 0)
        variance = (self.covariance.over_time(times) @ terms * terms).sum(axis=(0, 1))
        coherence = np.sqrt(variance) / np.maximum(spreads.sum(axis=0), 1e-30)
        return Means(np.tensordot(shares, table, 1), coherence, self.shape)

    def draw_sums(
        self, places: Places, times: np.ndarray, table: np.ndarray, weights: sparse.csr_array, n: int, seed: int
    ) -> np.ndarray:
        """Joint draws (m, n) of each place's sum of predictions (m, T, 3) times `weights` (m, T)."""
        entries = weights.tocoo()
        at = entries.row, entries.col
        coherence = np.sqrt(self.covariance.parts(places) ** 2 @ self.covariance.over_time(times).diagonal(0, 1, 2))
        terms = Means(np.asfortranarray(table[at] * entries.data[:, None]), coherence[at], self.shape)
        sums = np.empty((len(table), n))
        for draw, scores in enumerate(self.covariance.draw(places, times, n, seed)):
            sums[:, draw] = np.bincount(entries.row, terms.at_score(scores[at] / terms.coherence), len(table))
        return sums

    def save(self, folder: str | Path) -> None:
        """Write ``errors.json`` and ``errors.safetensors`` into the folder."""
        description, arrays = self.covariance.state()
        write_state(
            folder,
            STATE_NAME,
            {"levels": self.levels, **description},
            arrays | {"scores": self.shape.scores, "errors": self.shape.errors},
        )

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        description, arrays = read_state(folder, STATE_NAME)
        shape = Shape(arrays["scores"], arrays["errors"])
        return cls(tuple(description["levels"]), shape, JointCovariance.from_state(description, arrays))


def _checked_predictions(predicted: ArrayLike, n: int) -> np.ndarray:
    bounds = checked_array("predicted", predicted, (n, 3))
    if (np.diff(bounds, axis=1) < 0).any():
        raise ValueError("each row of predicted must be a lower bound, a median and an upper bound, in that order")
    return bounds


def _checked_rows(xy: ArrayLike, t: ArrayLike, predicted: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    places = checked_array("xy", xy, ("m", 2))
    return places, checked_array("t", t, (len(places),)), _checked_predictions(predicted, len(places))
