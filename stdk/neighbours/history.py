"""What a site's residuals at other times say about this one."""

from collections.abc import Iterator

import numpy as np
import torch

from stdk.neighbours.panel import Panel

HISTORY_RANGES = (2.0, 8.0)  # in time steps


def summarise_history(panel: Panel, kriged: torch.Tensor) -> torch.Tensor:
    """Columns (s, T, h), none of which uses the site's value at its own step.

    All are zero for a site with no other values. The first, between 0 and 1, says how much history there is.
    """
    residual = (panel.values - kriged) * panel.present
    swing = kriged - kriged.mean(1, keepdim=True)

    def others(table: torch.Tensor) -> torch.Tensor:
        weighted = panel.trust * table
        return weighted.sum(1, keepdim=True) - weighted

    record = others(panel.present).clamp(min=0)
    offset = others(residual) / (record + 0.5)
    columns = [
        record / (record + 0.5),
        offset,
        (others(residual**2) / (record + 0.5) - offset**2).clamp(min=0).sqrt(),
        others(1 / (panel.support + 0.25)) / (record + 0.5),
        # Some sites exaggerate their region's swings and some damp them.
        swing * (others(residual * swing) - offset * others(swing)) / (others(swing**2) + 3),
    ]
    for kernel in _time_kernels(panel):
        weight = panel.trust @ kernel
        columns += [
            (panel.trust * residual) @ kernel / (weight + 0.25),
            (panel.trust * residual.abs()) @ kernel / (weight + 0.25),
            weight / (weight + 0.25),
        ]
    return torch.stack(columns, dim=-1) * panel.sites_repeat


def _time_kernels(panel: Panel) -> Iterator[torch.Tensor]:
    """Weights (T, T) for the steps just before and after, recent steps, and the same season."""
    elapsed = torch.tensor(panel.times[:, None] - panel.times)
    lag = (elapsed / (np.median(np.diff(panel.times)) if len(panel.times) > 1 else 1)).float()
    for centre in (-1, 1):
        yield (1 - (lag - centre).abs()).clamp(min=0).fill_diagonal_(0)
    for steps in HISTORY_RANGES:
        yield (-lag.abs() / steps).clamp(min=-30).exp().fill_diagonal_(0)
    if panel.period is not None:
        yield (6 * (torch.cos(2 * np.pi * elapsed / panel.period) - 1)).exp().float().fill_diagonal_(0)
