"""The covariance of the errors' normal scores over space and time, for estimates and forecasts together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from stdk.joint.places import Places, merge_points
from stdk.joint.spatial import SpaceCorrelation
from stdk.joint.surprise import Surprise
from stdk.joint.temporal import TimeCorrelation
from stdk.joint.waves import draw_scores
from stdk.storage import Arrays

TERMS_PER_PASS = 2_000_000


@dataclass(frozen=True)
class JointCovariance:
    """Two independent parts, each a correlation in time times one in space: the error of interpolation, and the
    `surprise`, which only forecasts have. `clock` is the first time, the last one with data, and a step's length."""

    clock: tuple[float, float, float]
    time: TimeCorrelation
    space: SpaceCorrelation
    surprise: Surprise

    @property
    def ranges(self) -> np.ndarray:
        """Of every field. The last is the surprise's."""
        return np.append(self.space.ranges, self.surprise.range)

    def at(self, xy: np.ndarray) -> Places:
        return Places(xy, np.column_stack([self.space.loadings(xy), np.ones(len(xy))]))

    def over_areas(self, points: Places, weights: sparse.csr_array) -> Places:
        """A place for each row of `weights` (areas, points)."""
        return merge_points(points, weights, self.ranges)

    @staticmethod
    def parts(places: Places) -> np.ndarray:
        """What is left (m, 2) of each part's standard deviation in the mean over a place: 1 at a point."""
        return np.column_stack([np.linalg.norm(places.loadings[:, :-1], axis=1), places.loadings[:, -1]])

    def over_time(self, times: np.ndarray) -> np.ndarray:
        """Each part's covariance (2, T, T) at one point."""
        steps = self._steps(times)
        share = self.surprise.share * (steps > self._steps(np.array(self.clock[1])))
        return np.stack(
            [
                np.sqrt(np.outer(1 - share, 1 - share)) * self.time.between(steps),
                np.sqrt(np.outer(share, share)) * self.surprise.time.between(steps),
            ]
        )

    def variance_of_sums(self, places: Places, times: np.ndarray, terms: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Of each owner's sum of scores times `terms` (m, T). An owner's places are next to each other."""
        carried, sizes = terms @ self.over_time(times), np.bincount(owners)
        partners, firsts, variances = sizes[owners], (np.cumsum(sizes) - sizes)[owners], np.zeros(len(sizes))
        passes = np.cumsum(partners) * len(times) // TERMS_PER_PASS
        for rows in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(passes)) + 1):
            one = np.repeat(rows, partners[rows])
            other = firsts[one] + np.arange(len(one)) - np.searchsorted(one, one)
            distance = np.linalg.norm(places.xy[one] - places.xy[other], axis=1)
            shared = places.loadings[one] * places.loadings[other] * np.exp(-distance[:, None] / self.ranges)
            error, surprise = np.einsum("kpt,pt->kp", carried[:, one], terms[other])
            variances += np.bincount(owners[one], shared[:, :-1].sum(1) * error + shared[:, -1] * surprise, len(sizes))
        return variances

    def draw(self, places: Places, times: np.ndarray, n: int, seed: int) -> Iterator[np.ndarray]:
        """Yield `n` draws (m, T) of the scores."""
        steps, (first, _, interval) = self._steps(times), self.clock
        if (steps < 0).any():
            raise ValueError(f"draws start at the first time of the fit, {first:g}, got {times.min():g}")
        every_time = first + interval * np.arange(steps.max(initial=0) + 1)
        error, surprise = (_root(part)[steps] for part in self.over_time(every_time))
        ranges = self.ranges
        for draw in range(n):
            yield draw_scores(places, ranges, [error] * (len(ranges) - 1) + [surprise], seed, draw)

    def state(self) -> tuple[dict[str, Any], Arrays]:
        description = {
            "clock": self.clock,
            "time": vars(self.time),
            "space": {"shares": self.space.shares, "reach": self.space.reach},
            "surprise": vars(self.surprise) | {"time": vars(self.surprise.time)},
        }
        return description, {"sites": self.space.sites}

    @classmethod
    def from_state(cls, description: dict[str, Any], arrays: Arrays) -> Self:
        time, leads = (
            TimeCorrelation(np.array(part["time"]["shares"]), part["time"]["cycle"])
            for part in (description, description["surprise"])
        )
        space = SpaceCorrelation(arrays["sites"], tuple(description["space"]["shares"]), description["space"]["reach"])
        return cls(tuple(description["clock"]), time, space, Surprise(**description["surprise"] | {"time": leads}))

    def _steps(self, times: np.ndarray) -> np.ndarray:
        return np.rint((times - self.clock[0]) / self.clock[2]).astype(int)


def _root(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor, whose rows do not depend on later steps. Steps without variance get rows of zeros."""
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance))) * (covariance.diagonal() > 0)[:, None]
