"""A fitted model's arithmetic, on inputs that are already checked."""

from typing import NamedTuple

import numpy as np
import torch

from stdk.ensemble import Ensemble
from stdk.examples import Embedding
from stdk.parallel import map_chunks

ROWS_PER_PASS = 16_384
SCATTERED_ROWS_PER_PASS = 4096
PLACES_PER_PASS = 256


class Predictor(NamedTuple):
    """Gives standardised quantiles at every level of the ensemble. Covariates are standardised too."""

    embedding: Embedding
    ensemble: Ensemble
    variogram: np.ndarray  # of the field over time, for times that were not observed

    def scattered(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """(m, q) for m rows."""
        timeline = self.embedding.features.timeline
        if not self.ensemble.neighbours:
            return self._at_rows(xy, t, covariates)
        steps = timeline.bracket(t)
        before = self._at_rows(xy, timeline.times[steps.before], covariates)
        after, between = before.copy(), steps.after > steps.before
        after[between] = self._at_rows(xy[between], timeline.times[steps.after[between]], covariates[between])
        return timeline.bridge(t, before, after, self.ensemble.levels, self.variogram)

    def series(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray, own_site: bool) -> np.ndarray:
        """(m, T, q) for m places at T times, with covariates (m, 1, k) or (m, T, k)."""
        result = np.empty((len(xy), len(t), len(self.ensemble.levels)))
        size = int(np.clip(4 * ROWS_PER_PASS // max(len(t), 1), 1, PLACES_PER_PASS))

        def fill(start: int) -> None:
            places = slice(start, start + size)
            result[places] = self._series_of(xy[places], t, covariates[places], own_site)

        map_chunks(fill, range(0, len(xy) if len(t) else 0, size))
        return result

    def _series_of(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray, own_site: bool) -> np.ndarray:
        features = self.embedding.features
        scales, timeline, places = features.scales, features.timeline, self.embedding.of_places(xy)[:, None]
        given = torch.tensor(covariates).float()
        if not features.neighbourhood:
            return self.ensemble.quantiles([torch.empty(len(xy), len(t), 0), given, places, self.embedding.of_times(t)])
        traits = covariates[..., scales.is_static]
        if (traits != traits[:, :1]).any():  # Static in training but not here, so no kernel serves two times.
            singles = [self._series_of(xy, t[[i]], covariates[:, [i]], own_site) for i in range(len(t))]
            return np.concatenate(singles, axis=1)

        def at(steps: np.ndarray) -> np.ndarray:
            assert features.neighbourhood
            distinct, index = np.unique(steps, return_inverse=True)
            local = features.neighbourhood.series(scales.in_spacings(xy), traits[:, 0], distinct, own_site)
            local = local if np.array_equal(distinct, steps) else local[:, index]
            return self.ensemble.quantiles([local, given, places, self.embedding.of_times(timeline.times[steps])])

        steps = timeline.bracket(t)
        before = at(steps.before)
        after = at(steps.after) if steps.share.any() else before
        return timeline.bridge(t, before, after, self.ensemble.levels, self.variogram)

    def _at_rows(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        features = self.embedding.features
        result, order = np.empty((len(xy), len(self.ensemble.levels))), np.argsort(t, kind="stable")

        def fill(start: int) -> None:
            rows = order[start : start + SCATTERED_ROWS_PER_PASS]
            local = torch.empty(len(rows), 0)
            if features.neighbourhood:
                traits, steps = covariates[rows][:, features.scales.is_static], features.timeline.bracket(t[rows])
                local = features.neighbourhood.scattered(features.scales.in_spacings(xy[rows]), traits, steps.before)[
                    :, 0
                ]
            bases = self.embedding.of_places(xy[rows]), self.embedding.of_times(t[rows])
            result[rows] = self.ensemble.quantiles([local, torch.tensor(covariates[rows]).float(), *bases])

        map_chunks(fill, range(0, len(xy), SCATTERED_ROWS_PER_PASS))
        return result
