"""Correlation in space. Two places share an error as far as they lean on the same sites, so its range follows the
sites' spacing: a few streets in a dense network, and a whole district in a sparse one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

NEAREST_SITES = 3
RUNGS = 3.0 ** np.arange(-4, 3)  # spacings over the typical one; a place mixes the two that it lies between
SHORT_RUNGS_DOWN = 2  # the short range is a ninth of the long one
REACHES = np.geomspace(0.5, 4, 25)
OWN_RANGE = 1e-4  # in typical spacings: what is a place's own is shared with no other
STEADY_SHARE = 0.25  # of the steps; a site that reports less does little to thin its neighbours' errors
PAIRED_SITES, PARTNERS = 2000, 16
# Few sites are close together, so the fit leans on what national air monitors show, as much as on this many pairs.
DEFAULT_SHARES, DEFAULT_REACH, DEFAULT_PAIRS = (0.45, 0.3), 1.25, 8


@dataclass(frozen=True)
class SpaceCorrelation:
    """Errors at a distance d correlate by ``short * exp(-9 d / r) + long * exp(-d / r)``, with these two `shares`.

    The range r is `reach` times the mean distance to the nearest of `sites`.
    """

    sites: np.ndarray
    shares: tuple[float, float]
    reach: float

    @classmethod
    def fit(cls, sites: np.ndarray, reported: np.ndarray, scores: np.ndarray) -> Self:
        """From each site's normal scores (sites, steps), predicted from all the others, and when it `reported`.

        Two such errors pull apart, because each site helps to predict the other. For a best linear predictor, their
        correlation is exactly minus the one that they would have with both sites left out, which is the one wanted.
        """
        steady = reported.mean(axis=1) >= STEADY_SHARE
        steady |= steady.sum() < NEAREST_SITES + 2
        scored = np.flatnonzero(np.isfinite(scores).any(axis=1))
        default = cls(sites[steady], DEFAULT_SHARES, DEFAULT_REACH)
        if len(scored) <= PARTNERS:
            return default
        chosen = scored[:: len(scored) // PAIRED_SITES + 1]
        distance, partner = KDTree(sites[scored]).query(sites[chosen], range(2, PARTNERS + 2))
        first, second = np.repeat(chosen, PARTNERS), scored[partner.ravel()]
        products = scores[first] * scores[second]
        counts = np.isfinite(products).sum(axis=1)
        spacings = [_spacing_without(sites, steady, *pair) for pair in ((first, second), (second, first))]
        distance, typical = distance.ravel(), default._typical_spacing

        correlation = -np.nansum(products, axis=1) / np.maximum(counts, 1)
        weights = np.sqrt(counts / (counts + 10))  # errors last, so a long record is worth few independent ones
        overlaps = np.sqrt(_mix_rungs(spacings[0] / typical) * _mix_rungs(spacings[1] / typical))

        def fit_shares(reach: float) -> tuple[np.ndarray, float]:
            kernels = (overlaps * np.exp(-distance[:, None] / (reach * typical * RUNGS))).sum(axis=-1)
            lean = np.sqrt(DEFAULT_PAIRS)
            shares, misfit = nnls(
                np.vstack([(kernels * weights).T, lean * np.eye(2)]),
                np.append(correlation * weights, lean * np.array(DEFAULT_SHARES)),
            )
            return shares, misfit**2 + DEFAULT_PAIRS * np.log(reach / DEFAULT_REACH) ** 2 / 2

        reach = min(REACHES, key=lambda reach: fit_shares(reach)[1])
        short, long = np.minimum(fit_shares(reach)[0], 1).tolist()
        return cls(sites[steady], (min(short, 1 - long), long), float(reach))

    @property
    def ranges(self) -> np.ndarray:
        """Of the independent fields that make up an error; the first is each place's own."""
        return self._typical_spacing * np.array([OWN_RANGE, *self.reach * RUNGS])

    def loadings(self, xy: np.ndarray) -> np.ndarray:
        """The weights (m, fields) of those fields at each place. Their squares sum to 1."""
        spacing = self._tree.query(xy, range(1, min(NEAREST_SITES, len(self.sites)) + 1))[0].mean(axis=1)
        shared = np.tensordot(self.shares, _mix_rungs(spacing / self._typical_spacing), 1)
        return np.sqrt(np.column_stack([np.full(len(xy), max(1 - sum(self.shares), 0)), shared]))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @cached_property
    def _typical_spacing(self) -> float:
        others = range(2, min(NEAREST_SITES + 1, len(self.sites)) + 1)
        return float(np.median(self._tree.query(self.sites, others)[0].mean(axis=1)))


def _mix_rungs(spacings: np.ndarray) -> np.ndarray:
    """Shares (2, m, rungs) that sum to 1, for the short range and the long."""
    rungs = np.arange(len(RUNGS))
    long = np.maximum(np.interp(np.log(spacings + 1e-12), np.log(RUNGS), rungs), SHORT_RUNGS_DOWN)
    return np.maximum(1 - np.abs(np.stack([long - SHORT_RUNGS_DOWN, long])[..., None] - rungs), 0)


def _spacing_without(sites: np.ndarray, steady: np.ndarray, own: np.ndarray, partner: np.ndarray) -> np.ndarray:
    distance, nearest = KDTree(sites[steady]).query(sites[own], NEAREST_SITES + 2)
    nearest = np.flatnonzero(steady)[nearest]
    distance[(nearest == own[:, None]) | (nearest == partner[:, None])] = np.inf
    return np.sort(distance, axis=1)[:, :NEAREST_SITES].mean(axis=1)
