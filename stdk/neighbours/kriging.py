"""Kriging in its dual form: solve once per time step, and every later prediction is a matrix product."""

from typing import NamedTuple

import torch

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


def solve(layer: Layer, covariance: Covariance) -> Solution:
    """Krige each column of the layer from the sites that have a value in it."""
    xy, traits = layer.xy.double(), layer.traits.double()
    everyone = covariance.between(squared_distance(xy, xy), traits, traits)
    weights, precision, noise = torch.zeros(3, *layer.values.shape, dtype=torch.float64)
    for column, support in enumerate(layer.support.T):
        if column == 0 or not torch.equal(support, layer.support[:, column - 1]):
            sites = support.nonzero()[:, 0]
            nugget = covariance.noise(support[sites].double())
            matrix = everyone.index_select(0, sites).index_select(1, sites)
            matrix.diagonal().add_(nugget)
            inverse = torch.cholesky_inverse(torch.linalg.cholesky(matrix))
        weights[sites, column] = inverse @ layer.values[sites, column].double()
        precision[sites, column], noise[sites, column] = inverse.diagonal(), nugget
    return Solution(weights.float(), precision.float(), noise.float())
