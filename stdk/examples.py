"""The training rows as network inputs, and the embedding that they share with every prediction."""

from typing import NamedTuple

import numpy as np
import torch

from stdk.bases import seasonal_bases, spatial_bases, temporal_bases
from stdk.design import Design
from stdk.features import Features
from stdk.observations import find_sites


class Embedding(NamedTuple):
    """A design's bases, laid over the extent of the training data."""

    features: Features
    design: Design

    def of_places(self, xy: np.ndarray) -> torch.Tensor:
        return torch.tensor(spatial_bases(self.features.scales.unit_square(xy), self.design.spatial_knots)).float()

    def of_times(self, t: np.ndarray) -> torch.Tensor:
        trend = temporal_bases(self.features.scales.unit_interval(t), self.design.temporal_knots)
        return torch.tensor(np.hstack([trend, seasonal_bases(t, self.features.period)])).float()


class Examples:
    """Each row can be shown with its site's history, as for a gap in a record, or without, as for a new place."""

    def __init__(self, embedding: Embedding) -> None:
        features, observations = embedding.features, embedding.features.observations
        self.growth = features.scales.growth
        self.y = torch.tensor(features.rows.y).float()
        self.covariates = torch.tensor(features.scales.covariates(observations.covariate_columns)).float()
        sites, site = find_sites(observations.xy)
        times, time = np.unique(observations.t, return_inverse=True)
        self.site, self._place_bases = torch.tensor(site), embedding.of_places(sites)
        self._time, self._time_bases = torch.tensor(time), embedding.of_times(times)
        self._local = self._history = torch.empty(len(self.y), 0)
        self._history_columns = slice(0)
        if features.neighbourhood:
            self._local, self._history = features.neighbourhood.left_out(features.rows)
            self._history_columns = features.neighbourhood.history_columns

    def inputs(self, rows: torch.Tensor, with_history: torch.Tensor) -> list[torch.Tensor]:
        """Neighbour covariates, covariates, spatial bases and temporal bases, in the order the networks take them."""
        local, history, covariates, site, time = (
            table.index_select(0, rows)
            for table in (self._local, self._history, self.covariates, self.site, self._time)
        )
        columns = self._history_columns
        local[:, columns] = torch.where(with_history[:, None], history, local[:, columns])
        return [local, covariates, self._place_bases.index_select(0, site), self._time_bases.index_select(0, time)]

    def both_ways(self, rows: torch.Tensor) -> tuple[list[torch.Tensor], torch.Tensor]:
        """Inputs and responses of the rows without their history and, where there is any to show, again with it."""
        twice = rows.repeat(2 if self._history.any() else 1)
        return self.inputs(twice, torch.arange(len(twice)) >= len(rows)), self.y[twice]
