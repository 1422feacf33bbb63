"""Observations as a table of sites by time steps, split into lasting levels, seasons and passing anomalies."""

from typing import NamedTuple

import numpy as np
import torch

from stdk.bases import seasonal_bases
from stdk.neighbours.covariance import Layer, squared_distance
from stdk.observations import find_sites

REGION_RANGE = 12.0  # in site spacings: wide enough that no single site sways its region's anomaly
SEASON_RIDGE = 3.0
MIN_REPORTS_PER_SITE = 2  # on average; with fewer, a level cannot be told from an anomaly


class Rows(NamedTuple):
    """Observations on the scales that the neighbourhood works in."""

    xy: np.ndarray  # (n, 2) in site spacings
    traits: np.ndarray  # (n, k) standardised static covariates
    step: np.ndarray  # (n,) index of the time step
    y: np.ndarray  # (n,) standardised response
    support: np.ndarray  # (n,) samples behind each value, over their median

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(*(column[index] for column in self))


def reach(distance2: torch.Tensor, radius: float) -> torch.Tensor:
    """A smooth weight with a heavy tail, so that even a remote place has neighbours."""
    return (distance2 / radius**2).add_(1).reciprocal_().square_()


class Panel:
    """Spans ``steps`` and one more on either side. Rows that share a site and a step are averaged."""

    def __init__(self, rows: Rows, step_times: np.ndarray, period: float | None, steps: range) -> None:
        self.sites, site = find_sites(rows.xy)
        self.first_step, self.period = max(steps.start - 1, 0), period
        self.times = step_times[self.first_step : steps.stop + 1]
        self.xy = torch.tensor(self.sites).float()
        self.traits = torch.tensor(rows.traits[np.unique(site, return_index=True)[1]]).float()

        cell, shape = site * len(self.times) + rows.step - self.first_step, (len(self.sites), len(self.times))
        support, total = (np.bincount(cell, w, np.prod(shape)) for w in (rows.support, rows.support * rows.y))
        self.support = torch.tensor(support).float().view(shape)
        self.values = torch.tensor(total / np.where(support > 0, support, 1)).float().view(shape)
        self.present = (self.support > 0).float()
        self.sites_repeat = bool(self.present.sum() >= MIN_REPORTS_PER_SITE * len(self.sites))
        self.trust = self.support / (self.support + 0.25)

        self.harmonics = torch.tensor(seasonal_bases(self.times, period)).float()
        self.levels, self.seasons = self._fit_sites()
        self.usual = self.levels + self.seasons @ self.harmonics.T
        self.anomalies = (self.values - self.usual) * self.present

    @property
    def layers(self) -> dict[str, Layer]:
        record = self.trust.sum(1, keepdim=True) / 12
        tables = {
            "values": (self.values, self.support),
            "anomalies": (self.anomalies, self.support),
            "levels": (self.levels, record),
        }
        if self.period is not None:
            tables["seasons"] = (self.seasons, record.expand_as(self.seasons))
        return {name: Layer(self.xy, self.traits, *table) for name, table in tables.items()}

    def _fit_sites(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Regress each site on a constant and the harmonics, net of what its region did while it reported."""
        design = torch.cat([torch.ones(len(self.times), 1), self.harmonics], dim=1)
        if not self.sites_repeat:
            return torch.zeros(len(self.sites), 1), torch.zeros(len(self.sites), self.harmonics.shape[1])
        ridge = torch.diag(torch.tensor([1e-6] + [SEASON_RIDGE] * self.harmonics.shape[1]))
        normal = torch.einsum("st,tij->sij", self.trust, design[:, :, None] * design[:, None, :]) + ridge
        nearby = reach(squared_distance(self.xy, self.xy), REGION_RANGE)
        # The floor keeps a site from being its own region.
        crowd = nearby @ self.trust + 1
        regional = torch.zeros_like(self.values)
        for _ in range(4):
            fitted = torch.linalg.solve(normal, (self.trust * (self.values - regional)) @ design)
            regional = nearby @ (self.trust * (self.values - fitted @ design.T)) / crowd
        return fitted[:, :1], fitted[:, 1:]
