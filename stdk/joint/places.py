"""Points and areas alike, as weights on the independent fields that errors are made of."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

MOST_POINTS_AN_AREA = 400  # an evenly spread sample of this many adds at most 1/400 to the shared variance
PAIRS_PER_PASS = 1_000_000


class Places(NamedTuple):
    """`xy` (m, 2) and `loadings` (m, fields). An area's loadings are smaller than a point's, as its errors cancel."""

    xy: np.ndarray
    loadings: np.ndarray

    def take(self, rows: np.ndarray) -> "Places":
        return Places(self.xy[rows], self.loadings[rows])


def as_shares(weights: sparse.csr_array) -> sparse.csr_array:
    """Scale each row to a sum of 1. An empty row stays empty."""
    totals = weights.sum(axis=1)
    shares = sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ weights)
    shares.eliminate_zeros()
    shares.sort_indices()
    return shares


def thin(shares: sparse.csr_array, most: int) -> sparse.csr_array:
    """In rows with more than `most` points, keep those at even steps of the cumulated share."""
    counts = np.diff(shares.indptr)
    reached = np.cumsum(shares.data)
    reached -= np.repeat(np.append(0, reached)[shares.indptr[:-1]], counts)
    picks = np.floor(reached * most + 0.5) - np.floor((reached - shares.data) * most + 0.5)
    kept = np.where(np.repeat(counts > most, counts), picks, shares.data)
    return as_shares(sparse.csr_array((kept, shares.indices, shares.indptr), shape=shares.shape))


def merge_points(points: Places, weights: sparse.csr_array, ranges: np.ndarray) -> Places:
    """One place for each row of `weights` (areas, points), whose error has the variance of the points' mean."""
    shares = as_shares(weights)
    centres, sample = shares @ points.xy, thin(shares, MOST_POINTS_AN_AREA)
    variances = np.zeros((shares.shape[0], len(ranges)))
    variances[:, 0] = shares.power(2) @ points.loadings[:, 0] ** 2
    counts = np.diff(sample.indptr)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for areas in np.array_split(alike, min(len(alike) * int(count) ** 2 // PAIRS_PER_PASS + 1, len(alike))):
            entries = sample.indptr[areas, None] + np.arange(count)
            members = points.take(sample.indices[entries])
            x, y = (members.xy - centres[areas, None]).astype(np.float32).transpose(2, 0, 1)
            distance = np.sqrt((x[..., None] - x[:, None]) ** 2 + (y[..., None] - y[:, None]) ** 2)
            for field in range(1, len(ranges)):
                terms = (sample.data[entries] * members.loadings[..., field]).astype(np.float32)
                if terms.any():
                    # The floor keeps the exponential out of the slow subnormal numbers.
                    kernel = np.exp(np.maximum(distance * np.float32(-1 / ranges[field]), -30))
                    variances[areas, field] = (terms[:, None] @ kernel @ terms[..., None]).ravel()
    return Places(centres, np.sqrt(variances))
