"""The distribution that three quantiles stand for, and what averaging does to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

SCORES = np.linspace(-4, 4, 161)
"""Standard normal scores, at which shapes are tabulated."""
COHERENCES = np.linspace(0, 1, 101)
FEWEST_ROWS_A_BAND, FEWEST_ROWS_TO_CENTRE = 20, 1000
LARGEST_BEND = 0.8  # beyond 1, the errors would no longer rise with their scores
LARGEST_ERROR = 12.0  # in distances from the median to a bound; keeps one faulty value from moving every mean


def scale_errors(observed: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Errors on the scale that puts the lower bound at -1, the median at 0 and the upper bound at 1."""
    lower, median, upper = quantiles.T
    reach = np.where(observed > median, upper - median, median - lower)
    return np.clip((observed - median) / np.maximum(reach, 1e-12), -LARGEST_ERROR, LARGEST_ERROR)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The standard normal values of the same ranks. NaN stays."""
    present, scores = np.isfinite(values), np.full(values.shape, np.nan)
    _, rank, ties = np.unique(values[present], return_inverse=True, return_counts=True)
    scores[present] = ndtri((np.cumsum(ties) - ties / 2) / max(len(rank), 1))[rank]
    return scores


@dataclass(frozen=True)
class Shape:
    """The scaled error at each of the rising normal `scores`, which include those of the three quantiles."""

    scores: np.ndarray
    errors: np.ndarray

    @classmethod
    def fit(cls, observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> Self:
        """Each band between and beyond the quantiles keeps its stated probability, and takes its form from the data.

        Rows count by their intervals' widths, as they do in a mean. A band with few rows takes the normal form.
        """
        pinned = ndtri(levels)
        scores = np.union1d(SCORES.round(9), pinned)
        errors = scores / np.abs(np.where(scores < 0, pinned[0], pinned[2]))
        scaled, widths = scale_errors(observed, quantiles), quantiles[:, 2] - quantiles[:, 0]
        edges, probabilities = [-np.inf, -1, 0, 1, np.inf], [0, *levels, 1]
        for band in range(4):
            rows = np.flatnonzero((scaled > edges[band]) & (scaled <= edges[band + 1]) & (widths > 0))
            if len(rows) >= FEWEST_ROWS_A_BAND:
                rows = rows[np.argsort(scaled[rows])]
                low, high = probabilities[band : band + 2]
                ranks = low + (high - low) * (np.cumsum(widths[rows]) - widths[rows] / 2) / widths[rows].sum()
                inside = (ndtr(scores) > low) & (ndtr(scores) < high)
                errors[inside] = np.interp(ndtr(scores[inside]), ranks, scaled[rows])
        errors[np.searchsorted(scores, pinned)] = [-1, 0, 1]
        shape = cls(scores, errors)
        return shape._centre(observed, quantiles) if len(observed) >= FEWEST_ROWS_TO_CENTRE else shape

    def _centre(self, observed: np.ndarray, quantiles: np.ndarray) -> Self:
        """Bend the errors between the bounds, leaving the three quantiles, until the expected values have no bias."""
        lower, median, upper = quantiles.mean(axis=0)
        bend = np.abs(self.errors) * np.maximum(1 - np.abs(self.errors), 0)
        plain, bent = (
            median + np.dot(replace(self, errors=errors).expected_sides, (lower - median, upper - median))
            for errors in (self.errors, self.errors + bend)
        )
        amount = (observed.mean() - plain) / (bent - plain) if bent > plain else 0
        return replace(self, errors=self.errors + np.clip(amount, -LARGEST_BEND, LARGEST_BEND) * bend)

    def sides(self, coherence: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean parts below and above zero of errors that have this correlation with a given normal `score`."""
        row = np.clip(coherence, 0, 1) * (len(COHERENCES) - 1)
        column = np.interp(score, self.scores, np.arange(len(self.scores)))
        top, left = (
            np.minimum(row.astype(int), len(COHERENCES) - 2),
            np.minimum(column.astype(int), len(self.scores) - 2),
        )
        down, across, corner = row - top, column - left, top * len(self.scores) + left

        def read(table: np.ndarray) -> np.ndarray:
            first, second = (
                table.take(at) * (1 - across) + table.take(at + 1) * across
                for at in (corner, corner + len(self.scores))
            )
            return first + down * (second - first)

        return read(self._tables[0]), read(self._tables[1])

    @cached_property
    def expected_sides(self) -> tuple[float, float]:
        return float(self._tables[0, 0, 0]), float(self._tables[1, 0, 0])

    @cached_property
    def _tables(self) -> np.ndarray:
        """(2, coherences, scores)."""
        mass = np.exp(-(SCORES**2) / 2)
        tables = np.empty((2, len(COHERENCES), len(self.scores)))
        for row, coherence in enumerate(COHERENCES):
            scores = coherence * self.scores[:, None] + np.sqrt(1 - coherence**2) * SCORES
            errors = np.interp(scores, self.scores, self.errors)
            tables[:, row] = np.maximum([-errors, errors], 0) @ mass / mass.sum()
        return tables
