"""What a site's residuals at other times say about this one."""

from collections.abc import Iterator

import numpy as np
import torch

from stdk.neighbours.panel import Panel

STALE_GAPS = (4, 8, 16, 32, 64, 128)  # in time steps
RECENCY = 16  # the column that says how much of the history lies within the second range


class History:
    """Columns (s, T, h), none of which uses the site's value at its own step.

    All are zero for a site with no other values. The first, between 0 and 1, says how much history there is.
    """

    def __init__(self, panel: Panel, kriged: torch.Tensor) -> None:
        self._panel = panel
        self._residual = (panel.values - kriged) * panel.present
        self._swing = kriged - kriged.mean(1, keepdim=True)

    def whole(self) -> torch.Tensor:
        """From all the other steps."""
        return self._summarise(slice(None), 1 - torch.eye(len(self._panel.times)))

    def stale(self) -> torch.Tensor:
        """As if the site had closed some steps before, or opened some after. The sites take the gaps in turn."""
        step = torch.arange(len(self._panel.times))
        towards_longer_side = (step[:, None] - step) * torch.where(step < len(step) / 2, 1, -1)
        gaps = [gap for gap in STALE_GAPS if gap < len(step)] or [1]
        turns = [slice(first, None, len(gaps)) for first in range(len(gaps))]
        parts = [self._summarise(sites, towards_longer_side >= gap) for sites, gap in zip(turns, gaps, strict=True)]
        columns = torch.empty(*self._residual.shape, parts[0].shape[-1])
        for sites, part in zip(turns, parts, strict=True):
            columns[sites] = part
        return columns

    def _summarise(self, sites: slice, heard: torch.Tensor) -> torch.Tensor:
        """`heard` (T, T) marks, in each step's column, the steps that speak for it."""
        panel, heard = self._panel, heard.float()
        trust, residual, swing = panel.trust[sites], self._residual[sites], self._swing[sites]

        def others(table: torch.Tensor) -> torch.Tensor:
            return (trust * table) @ heard

        record = trust @ heard
        offset = others(residual) / (record + 0.5)
        columns = [
            record / (record + 0.5),
            offset,
            (others(residual**2) / (record + 0.5) - offset**2).clamp(min=0).sqrt(),
            others(1 / (panel.support[sites] + 0.25)) / (record + 0.5),
            # Some sites exaggerate their region's swings and some damp them.
            swing * (others(residual * swing) - offset * others(swing)) / (others(swing**2) + 3),
        ]
        for kernel in (kernel * heard for kernel in self._time_kernels()):
            weight = trust @ kernel
            columns += [
                (trust * residual) @ kernel / (weight + 0.25),
                (trust * residual.abs()) @ kernel / (weight + 0.25),
                weight / (weight + 0.25),
            ]
        return torch.stack(columns, dim=-1) * panel.sites_repeat

    def _time_kernels(self) -> Iterator[torch.Tensor]:
        """Weights (T, T) for the steps just before and after, recent steps, and the same season."""
        times, period = self._panel.times, self._panel.period
        elapsed = torch.tensor(times[:, None] - times)
        lag = (elapsed / (np.median(np.diff(times)) if len(times) > 1 else 1)).float()
        for centre in (-1, 1):
            yield (1 - (lag - centre).abs()).clamp(min=0)
        for steps in self._panel.recipe.history_ranges:
            yield (-lag.abs() / steps).clamp(min=-30).exp()
        if period is not None:
            yield (6 * (torch.cos(2 * np.pi * elapsed / period) - 1)).exp().float()
