"""Space-time DeepKriging: a quantile network on spatial bases, temporal bases and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike

from stdk.design import PAPER, Design
from stdk.ensemble import Ensemble
from stdk.examples import Embedding, Examples
from stdk.features import Features, describe_options, restore_options
from stdk.instruments import Agreement, harmonise
from stdk.observations import Observations, checked_array, checked_observations
from stdk.predictor import Predictor
from stdk.progress import Progress
from stdk.quantiles import checked_quantiles, with_median
from stdk.storage import nested, read_state, under, write_state
from stdk.training import train
from stdk.transforms import LogShift


class DeepKriging:
    """Interpolate scattered space-time observations, with quantiles that never cross.

    ``transform`` is the scale to model on, ``period`` the length of a seasonal cycle in the units of ``t``, and
    ``device`` where the networks run. Further keywords are fields of `stdk.design.Design`.

    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> model = DeepKriging().fit(xy, np.zeros(60), 10 * xy[:, 0])
    >>> model.predict([[0.5, 0.5]], [0]).round()
    array([[5., 5., 5.]])
    """

    def __init__(
        self,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        *,
        transform: LogShift | None = None,
        period: float | None = None,
        seed: int = 0,
        device: str = "cpu",
        **design: Any,
    ) -> None:
        if period is not None and not 0 < period < np.inf:
            raise ValueError(f"period must be a positive number or None, got {period}")
        if not isinstance(transform, LogShift | None):
            raise ValueError(f"transform must be a LogShift or None, got {transform!r}")
        self.quantiles = checked_quantiles(quantiles)
        self.transform, self.period, self.seed, self.device = transform, period, int(seed), checked_device(device)
        self.design = Design(**design)
        self._fitted: Predictor | None = None
        self._held_out: np.ndarray | None = None

    @classmethod
    def paper(cls, quantiles: Sequence[float] = (0.05, 0.5, 0.95), **options: Any) -> Self:
        """The configuration of Nag, Sun and Reich (2023). Takes the same options, which override it."""
        return cls(quantiles, **asdict(PAPER) | options)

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
        """Learn from values ``z`` (n,) at planar places ``xy`` (n, 2) and times ``t`` (n,), in any units.

        ``covariates`` is (n, k), and ``counts`` (n,) the number of samples averaged into each value.
        ``progress(done, total)`` is called as training advances.

        ``groups`` (n,) numbers each row's group of instruments. Group 0 is the reference, whose readings are predicted.
        A group that shares no site with it is taken to read ``default_offsets[group]`` above it, or else the same.
        ``strata`` (n,) numbers the kinds of site whose intervals are calibrated apart; by default they are the groups.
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
        """The first half of `fit`: check the rows, fit the covariances and solve each time step."""
        rows = checked_observations(xy, t, z, covariates, counts)
        harmonised = harmonise(rows, groups, strata, self.transform, default_offsets or {})
        return Features(*harmonised, self.transform, self.period, self.design.neighbours, self.seed, progress=progress)

    def fit_features(self, features: Features, progress: Progress | None = None) -> Self:
        """The second half of `fit`: train the networks and calibrate them."""
        for name, own in (
            ("transform", self.transform),
            ("period", self.period),
            ("neighbours", self.design.neighbours),
        ):
            if features.options[name] != own:
                raise ValueError(f"the features were built with {name}={features.options[name]}, not {own}")
        embedding = Embedding(features, self.design)
        ensemble, self._held_out = train(
            Examples(embedding), self.design, with_median(self.quantiles), self.seed, self.device, progress
        )
        self._fitted = Predictor(embedding, ensemble, features.temporal_variogram())
        return self

    @property
    def observations_(self) -> Observations:
        """The rows that the model was fitted to, on the scale of the reference group."""
        return self._predictor.embedding.features.observations

    @property
    def agreements_(self) -> dict[int, Agreement]:
        """The offset and noise of each group of instruments but the reference."""
        return self._predictor.embedding.features.instruments.agreements

    def predict(self, xy: ArrayLike, t: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """Quantiles (m, q) of what would be observed at ``xy`` (m, 2) and ``t`` (m,), given ``covariates`` (m, k)."""
        places = checked_array("xy", xy, ("m", 2))
        times = checked_array("t", t, (len(places),))
        return self._restore(self._predictor.scattered(places, times, self._covariates(covariates, (len(places),))))

    def predict_series(
        self, xy: ArrayLike, times: ArrayLike, covariates: ArrayLike | None = None, own_site: bool = True
    ) -> np.ndarray:
        """Quantiles (m, T, q) of every place at every time: what `predict` gives, many times faster.

        ``covariates`` is (m, k) or (m, T, k). With ``own_site=False``, a training site is predicted from the others.
        """
        places, t = checked_array("xy", xy, ("m", 2)), checked_array("times", times, ("T",))
        given = self._covariates(covariates, (len(places),), (len(places), len(t)))
        return self._restore(self._predictor.series(places, t, given if given.ndim == 3 else given[:, None], own_site))

    def predict_held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The values (n,) of `observations_`, and their quantiles (n, q) as predicted without their own site.

        Each row is answered by the member that never trained on its site, and is NaN where there is no such member.
        """
        observed = self.observations_.z
        if self._held_out is None:
            raise ValueError("a model saved in format 1 has no held-out predictions: fit it again")
        return observed, self._restore(self._held_out.astype(float))

    def save(self, folder: str | Path) -> None:
        """Write the model, with its observations, into the folder as JSON and safetensors."""
        embedding, ensemble, variogram = self._predictor
        embedding.features.save(folder)
        options = {"quantiles": self.quantiles, "transform": self.transform, "period": self.period, "seed": self.seed}
        arrays = nested("ensemble", {name: tensor.cpu().numpy() for name, tensor in ensemble.state_dict().items()})
        description = {"options": describe_options(options | asdict(self.design)), "widths": ensemble.widths}
        format_of_features = {"format_version": embedding.features.format_version}
        arrays |= nested("held_out", {"quantiles": self._held_out})
        write_state(folder, "deepkriging", description | format_of_features, arrays | {"variogram": variogram})

    @classmethod
    def load(cls, folder: str | Path, device: str = "cpu") -> Self:
        """Read a model that `save` wrote."""
        description, arrays = read_state(folder, "deepkriging")
        model = cls(**restore_options(description["options"]), device=device)
        features, levels = Features.load(folder), with_median(model.quantiles)
        n_strata = len(np.unique(features.instruments.strata))
        ensemble = Ensemble(description["widths"], model.design, levels, model.seed, n_strata, features.format_version)
        ensemble.load_state_dict({name: torch.tensor(array) for name, array in under("ensemble", arrays).items()})
        model._fitted = Predictor(Embedding(features, model.design), ensemble.to(device), arrays["variogram"])
        model._held_out = arrays.get("held_out.quantiles")
        return model

    @property
    def _predictor(self) -> Predictor:
        if self._fitted is None:
            raise ValueError("the model is not fitted: call fit first")
        return self._fitted

    def _covariates(self, values: ArrayLike | None, *leading_shapes: tuple[int, ...]) -> np.ndarray:
        k = self.observations_.covariate_columns.shape[1]
        if values is None and k:
            raise ValueError(f"the model was fitted with {k} covariates, so it needs them to predict")
        values = np.empty((*leading_shapes[0], 0)) if values is None else values
        checked = checked_array("covariates", values, *((*shape, k) for shape in leading_shapes))
        return self._predictor.embedding.features.scales.covariates(checked)

    def _restore(self, standardised: np.ndarray) -> np.ndarray:
        asked = np.searchsorted(with_median(self.quantiles), self.quantiles)
        return self._predictor.embedding.features.scales.restore(standardised[..., asked])


def checked_device(device: str) -> str:
    """Return the name of a device that torch can use here."""
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {device!r} is not available: {error}") from error
    return str(device)
