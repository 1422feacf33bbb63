"""The training rows as network inputs, and the embedding that they share with every prediction."""

from typing import NamedTuple

import numpy as np
import torch

from stdk.bases import seasonal_bases, spatial_bases, temporal_bases
from stdk.design import Design
from stdk.features import Features
from stdk.observations import find_sites

NEW_PLACE, GAP_IN_RECORD, CLOSED_SITE = range(3)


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
    """Each row can be shown in three ways: with none of its site's history, with all of it, or with a stale part."""

    def __init__(self, embedding: Embedding) -> None:
        features, observations = embedding.features, embedding.features.observations
        self.growth, self.format_version = features.scales.growth, features.format_version
        self.y = torch.tensor(features.rows.y).float()
        self.covariates = torch.tensor(features.scales.covariates(observations.covariate_columns)).float()
        sites, site = find_sites(observations.xy)
        times, time = np.unique(observations.t, return_inverse=True)
        self.site, self._place_bases = torch.tensor(site), embedding.of_places(sites)
        self._time, self._time_bases = torch.tensor(time), embedding.of_times(times)
        self.stratum = np.unique(features.instruments.strata, return_inverse=True)[1]
        self._local, histories = torch.empty(len(self.y), 0), torch.empty(2, len(self.y), 0)
        self._history_columns = slice(0)
        if features.neighbourhood:
            self._local, histories = features.neighbourhood.left_out(features.rows)
            self._history_columns = features.neighbourhood.history_columns
        self._has_history = bool(histories.any())
        self._histories = torch.cat([self._local[:, self._history_columns], *histories])

    def inputs(self, rows: torch.Tensor, ways: torch.Tensor | int) -> list[torch.Tensor]:
        """Neighbour covariates, covariates, spatial bases and temporal bases, in the order the networks take them."""
        local, covariates, site, time = (
            table.index_select(0, rows) for table in (self._local, self.covariates, self.site, self._time)
        )
        local[:, self._history_columns] = self._histories.index_select(0, rows + ways * len(self.y))
        return [local, covariates, self._place_bases.index_select(0, site), self._time_bases.index_select(0, time)]

    def every_way(self, rows: torch.Tensor) -> tuple[list[torch.Tensor], torch.Tensor]:
        """Inputs and responses of the rows as new places and, where there is history to show, in the other ways."""
        ways = torch.tensor([NEW_PLACE, GAP_IN_RECORD, CLOSED_SITE] if self._has_history else [NEW_PLACE])
        repeated = rows.repeat(len(ways))
        return self.inputs(repeated, ways.repeat_interleave(len(rows))), self.y[repeated]
