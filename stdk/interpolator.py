"""What `DeepKriging` and `Kriging` share: fitting, predicting, summarising and storing."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stdk.arrays import checked_device
from stdk.design import Design
from stdk.features import Features, describe_options, restore_options
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.network import Architecture, Embedding, Ensemble, Inputs
from stdk.observations import (
    Agreement,
    Observations,
    checked_array,
    checked_observations,
    checked_quantiles,
    harmonise,
    with_median,
)
from stdk.parallel import Progress, map_chunks
from stdk.storage import nested, read_state, unnested, write_state
from stdk.summary import Summary, summarise
from stdk.transforms import LogShift

STATE_NAME = "deepkriging"
SERIES_ROWS_PER_PASS = 65_536
SCATTERED_ROWS_PER_PASS = 4096
PLACES_PER_PASS = 256


class Interpolator:
    """Kriging, then an ensemble that gives calibrated quantiles around it. A subclass chooses the ensemble."""

    def __init__(
        self,
        quantiles: Sequence[float],
        transform: LogShift | None,
        period: float | None,
        seed: int,
        device: str,
        design: Design,
    ) -> None:
        if period is not None and not 0 < period < np.inf:
            raise ValueError(f"period must be a positive number or None, got {period}")
        if not isinstance(transform, LogShift | None):
            raise ValueError(f"transform must be a LogShift or None, got {transform!r}")
        self.quantiles = checked_quantiles(quantiles)
        self.transform, self.period, self.seed, self.device = transform, period, int(seed), checked_device(device)
        self.design = design
        self._fit: _Fit | None = None

    def fit(
        self,
        xy: ArrayLike,
        t: ArrayLike,
        z: ArrayLike,
        covariates: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        progress: Progress | None = None,
        *,
        groups: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        default_offsets: Mapping[int, float] | None = None,
    ) -> Self:
        """Fit the covariances, train the ensemble and calibrate it.

        Parameters
        ----------
        xy : array_like, shape (n, 2)
            Planar coordinates, both in one unit. Rows with equal coordinates are one site.
        t : array_like, shape (n,)
            Times, as numbers in any unit.
        z : array_like, shape (n,)
            The observations. Leave out missing rows, rather than passing NaN.
        covariates : array_like, shape (n, k), optional
            On any scale. A column that never changes within a site also enters the covariances.
        counts : array_like, shape (n,), optional
            How many samples each ``z`` is the mean of.
        progress : callable, optional
            Called with ``(done, total)`` as training advances.
        groups : array_like of int, shape (n,), optional
            Each row's kind of instrument. Group 0 is the reference, whose readings are predicted. Another group's
            offset and noise are estimated where it shares a site and a time with the reference.
        strata : array_like of int, shape (n,), optional
            Kinds of site whose intervals are calibrated apart. By default, the groups.
        default_offsets : dict, optional
            The prior mean of each group's offset, on the scale of ``transform``. By default, 0.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For wrong shapes, NaN and infinities; `stdk.errors.TooFewPoints` for fewer than three sites.
        """
        features = self.build_features(
            xy, t, z, covariates, counts, groups=groups, strata=strata, default_offsets=default_offsets
        )
        return self.fit_features(features, progress)

    def build_features(
        self,
        xy: ArrayLike,
        t: ArrayLike,
        z: ArrayLike,
        covariates: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        progress: Progress | None = None,
        *,
        groups: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        default_offsets: Mapping[int, float] | None = None,
    ) -> Features:
        """The first half of `fit`, with its parameters: check the rows, fit the covariances and solve each step."""
        rows = checked_observations(xy, t, z, covariates, counts)
        harmonised = harmonise(rows, groups, strata, self.transform, default_offsets or {})
        return Features(*harmonised, **self._kriging_options, seed=self.seed, progress=progress)

    def fit_features(self, features: Features, progress: Progress | None = None) -> Self:
        """The second half of `fit`: evaluate the bases, train the ensemble and calibrate it."""
        from stdk.network.training import TrainingSet, train  # imports PyTorch

        for name, value in self._kriging_options.items():
            if features.options[name] != value:
                raise ValueError(f"the features were built with {name}={features.options[name]}, not {value}")
        embedding, levels = Embedding(self.design, features.standardiser, self.period), with_median(self.quantiles)
        ensemble, held_out = train(
            TrainingSet(features, embedding), self._architecture, self.design, levels, self.seed, self.device, progress
        )
        self._fit = _Fit(features, embedding, ensemble, features.temporal_variogram(), held_out)
        return self

    @property
    def features_(self) -> Features:
        return self._fitted.features

    @property
    def observations_(self) -> Observations:
        return self.features_.observations

    @property
    def agreements_(self) -> dict[int, Agreement]:
        return self.features_.instruments.agreements

    def predict(self, xy: ArrayLike, t: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """Predict what a reference instrument would observe, measurement noise included.

        Parameters
        ----------
        xy : array_like, shape (m, 2)
        t : array_like, shape (m,)
        covariates : array_like, shape (m, k), optional
            Needed if the model was fitted with any.

        Returns
        -------
        ndarray, shape (m, q)
            The quantiles in rising order, in the units of ``z``.
        """
        places = checked_array("xy", xy, ("m", 2))
        times = checked_array("t", t, (len(places),))
        return self._restore(self._fitted.scattered(places, times, self._covariates(covariates, (len(places),))))

    def predict_series(
        self, xy: ArrayLike, times: ArrayLike, covariates: ArrayLike | None = None, own_site: bool = True
    ) -> np.ndarray:
        """Predict every place at every time: what `predict` gives, many times faster.

        Parameters
        ----------
        xy : array_like, shape (m, 2)
        times : array_like, shape (T,)
        covariates : array_like, shape (m, k) or (m, T, k), optional
        own_site : bool
            If false, a training site is predicted from the other sites. It has no effect without neighbour features.

        Returns
        -------
        ndarray, shape (m, T, q)
        """
        places, t = checked_array("xy", xy, ("m", 2)), checked_array("times", times, ("T",))
        given = self._covariates(covariates, (len(places),), (len(places), len(t)))
        given, result = (
            given if given.ndim == 3 else given[:, None],
            np.empty((len(places), len(t), len(self.quantiles))),
        )
        size = int(np.clip(SERIES_ROWS_PER_PASS // max(len(t), 1), 1, PLACES_PER_PASS))

        def fill(start: int) -> None:
            rows = slice(start, start + size)
            result[rows] = self._restore(self._fitted.series(places[rows], t, given[rows], own_site))

        map_chunks(fill, range(0, len(places) if len(t) else 0, size))
        return result

    def predict_held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Predict each training row without its own site, by the member that never trained on that site.

        Returns
        -------
        observed : ndarray, shape (n,)
            The values of ``observations_``.
        quantiles : ndarray, shape (n, q)
            NaN where no member held the site out: with the default three members, at two sites in five.
        """
        if (held_out := self._fitted.held_out) is None:
            raise ValueError("a model saved in format 1 has no held-out predictions: fit it again")
        return self.observations_.z, self._restore(held_out.astype(float))

    def summary(self) -> Summary:
        """The fitted ranges, nuggets, offsets, shrinkage and held-out scores. Print it, or read its attributes."""
        fit = self._fitted
        held_out = None if fit.held_out is None else fit.features.standardiser.restore(fit.held_out.astype(float))
        return summarise(type(self).__name__, fit.features, fit.ensemble, held_out)

    def save(self, folder: str | Path) -> None:
        """Write the model, with its observations, into the folder as JSON and safetensors."""
        features, _, ensemble, variogram, held_out = self._fitted
        features.save(folder)
        arrays = nested("ensemble", ensemble.state())
        arrays |= nested("held_out", {"quantiles": held_out}) | {"variogram": variogram}
        options = {"quantiles": self.quantiles, "transform": self.transform, "period": self.period, "seed": self.seed}
        description = {"estimator": self._saved_as, "options": describe_options(options | self._own_options)}
        write_state(folder, STATE_NAME, description, arrays)

    @classmethod
    def load(cls, folder: str | Path, device: str = "cpu") -> Self:
        """Read a model that `save` wrote, in this version or an earlier one. It answers as it did."""
        description, arrays = read_state(folder, STATE_NAME)
        if description["estimator"] != cls._saved_as:
            raise ValueError(f"{folder} holds a {description['estimator']}, not a {cls._saved_as}")
        model, features = cls(**restore_options(description["options"]), device=device), Features.load(folder)
        levels, stored = with_median(model.quantiles), unnested("ensemble", arrays)
        ensemble = Ensemble.from_state(model._architecture, model.design, levels, stored)
        embedding = Embedding(model.design, features.standardiser, model.period)
        model._fit = _Fit(features, embedding, ensemble, arrays["variogram"], arrays.get("held_out.quantiles"))
        return model

    _saved_as: str

    @property
    def _architecture(self) -> Architecture:
        raise NotImplementedError

    @property
    def _kriging_options(self) -> dict[str, Any]:
        """What the features must have been built with."""
        shared = {"transform": self.transform, "period": self.period}
        return shared | {"neighbours": self.design.neighbours, "external_drift": self.design.external_drift}

    @property
    def _own_options(self) -> dict[str, Any]:
        """What a subclass's constructor takes beyond the shared options."""
        return asdict(self.design)

    @property
    def _fitted(self) -> "_Fit":
        if self._fit is None:
            raise ValueError("the model is not fitted: call fit first")
        return self._fit

    def _covariates(self, values: ArrayLike | None, *leading_shapes: tuple[int, ...]) -> np.ndarray:
        k = self.observations_.covariate_columns.shape[1]
        if values is None and k:
            raise ValueError(f"the model was fitted with {k} covariates, so it needs them to predict")
        values = np.empty((*leading_shapes[0], 0)) if values is None else values
        checked = checked_array("covariates", values, *((*shape, k) for shape in leading_shapes))
        return self.features_.standardiser.covariates(checked)

    def _restore(self, standardised: np.ndarray) -> np.ndarray:
        asked = np.searchsorted(with_median(self.quantiles), self.quantiles)
        return self.features_.standardiser.restore(standardised.take(asked, axis=-1))


class _Fit(NamedTuple):
    """A fitted model. It takes checked inputs and standardised covariates, and gives standardised quantiles."""

    features: Features
    embedding: Embedding
    ensemble: Ensemble
    variogram: np.ndarray  # of the field over time, for times that were not observed
    held_out: np.ndarray | None

    def scattered(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """(m, q) for m rows."""
        if not self.features.kriging:
            return self._at_rows(xy, t, covariates)
        timeline = self.features.timeline
        steps = timeline.bracket(t)
        before = self._at_rows(xy, timeline.times[steps.before], covariates)
        after, between = before.copy(), steps.after > steps.before
        after[between] = self._at_rows(xy[between], timeline.times[steps.after[between]], covariates[between])
        return timeline.interpolate(t, before, after, self.ensemble.levels, self.variogram)

    def series(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray, own_site: bool) -> np.ndarray:
        """(m, T, q) for m places at T times, with covariates (m, 1, k) or (m, T, k)."""
        features, timeline = self.features, self.features.timeline
        given, in_space = covariates.astype(np.float32), self.embedding.of_places(xy)[:, None]
        if not features.kriging:
            none = NeighbourFeatures(np.empty((len(xy), len(t), 0), np.float32))
            return self.ensemble.quantiles(Inputs(none, given, in_space, self.embedding.of_times(t)))
        static = covariates[..., features.standardiser.is_static]
        if (static != static[:, :1]).any():  # Static in training but not here, so no kernel serves two times.
            singles = [self.series(xy, t[[i]], covariates[:, [i]], own_site) for i in range(len(t))]
            return np.concatenate(singles, axis=1)

        def at(steps: np.ndarray) -> np.ndarray:
            neighbours, in_time = features.at_steps(xy, steps, static[:, 0], own_site), timeline.times[steps]
            neighbours = features.apply_drift(neighbours, given)
            return self.ensemble.quantiles(Inputs(neighbours, given, in_space, self.embedding.of_times(in_time)))

        steps = timeline.bracket(t)
        before = at(steps.before)
        if np.array_equal(timeline.times[steps.before], t):
            return before
        after = at(steps.after) if steps.share.any() else before
        return timeline.interpolate(t, before, after, self.ensemble.levels, self.variogram)

    def _at_rows(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        result, order = np.empty((len(xy), len(self.ensemble.levels))), np.argsort(t, kind="stable")

        def fill(start: int) -> None:
            rows = order[start : start + SCATTERED_ROWS_PER_PASS]
            given = covariates[rows].astype(np.float32)
            inputs = Inputs(
                self.features.apply_drift(self.features.at_rows(xy[rows], t[rows], covariates[rows]), given),
                given,
                self.embedding.of_places(xy[rows]),
                self.embedding.of_times(t[rows]),
            )
            result[rows] = self.ensemble.quantiles(inputs)

        map_chunks(fill, range(0, len(xy), SCATTERED_ROWS_PER_PASS))
        return result
