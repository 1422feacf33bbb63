"""Kriging in its dual form: solve once per time step, and every later prediction is a matrix product."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmv
from scipy.linalg.lapack import dtrtri

from stdk.neighbours.covariance import Covariance, Layer, squared_distance


class Solution(NamedTuple):
    """Tables (s, T), zero where a site has no value.

    The kriged field is ``covariance(place, sites) @ weights``.
    """

    weights: torch.Tensor
    precision: torch.Tensor  # the diagonal of the inverse covariance matrix
    noise: torch.Tensor

    def own_share(self) -> torch.Tensor:
        """What each site adds to the field at its own place: subtract it for exact leave-one-out kriging."""
        return self.weights * (1 / self.precision.clamp(min=1e-9) - self.noise)

    def unexplained(self) -> torch.Tensor:
        """The share of a site's leave-one-out residual that is still left when the site is put back."""
        return torch.where(self.precision > 0, self.noise * self.precision, 1)


def solve(layer: Layer, covariance: Covariance) -> np.ndarray:
    """Krige each column of the layer from the sites that have a value in it; returns a `Solution`'s tables, stacked."""
    xy, traits = layer.xy.double(), layer.traits.double()
    everyone = covariance.between(squared_distance(xy, xy), traits, traits).numpy()
    values, support = layer.values.numpy(), layer.support.numpy()
    nuggets = covariance.noise(layer.support, layer.doubt).numpy()
    tables = np.zeros((3, *values.shape), dtype=np.float32)
    for column in np.flatnonzero(support.any(axis=0)):
        if column == 0 or not np.array_equal(nuggets[:, column], nuggets[:, column - 1]):
            sites = np.flatnonzero(support[:, column])
            matrix = everyone.take(sites, axis=0).take(sites, axis=1)
            matrix[np.diag_indices(len(sites))] += nuggets[sites, column]
            # The inverse factor gives the diagonal of the inverse for two thirds of the work of inverting.
            factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            root = dtrtri(factor, lower=True, overwrite_c=True)[0]
            precision = np.einsum("ij,ij->j", root, root)
        weights = dtrmv(root, dtrmv(root, values[sites, column], lower=True), lower=True, trans=True)
        tables[:, sites, column] = weights, precision, nuggets[sites, column]
    return tables
