"""The two interpolators: `DeepKriging`, and `Kriging`, which is its first stage alone."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

from stdk.design import Design
from stdk.interpolator import Interpolator
from stdk.network import Architecture
from stdk.network.layers import JointQuantiles, LogLinearScale
from stdk.paper import PAPER, MedianFirst
from stdk.transforms import LogShift


class DeepKriging(Interpolator):
    """Interpolate scattered space-time observations by kriging, corrected by a quantile network.

    Parameters
    ----------
    quantiles : sequence of float
        Rising levels between 0 and 1. The quantiles never cross.
    transform : LogShift, optional
        The scale to model on.
    period : float, optional
        The length of a seasonal cycle, in the units of ``t``.
    seed : int
        The same seed gives the same numbers on the same machine and thread count.
    device : str
        Where the networks are trained. All else runs on the CPU. Only the CPU has been tested.

    Other Parameters
    ----------------
    spatial_knots : tuple of int, default (3,)
        Knots a side, for each resolution of Wendland bases.
    temporal_knots : tuple of int, default (4,)
        Knots, for each resolution of Gaussian bases in time.
    neighbours : bool, default True
        Krige first, give the network the neighbour features, and have it learn the kriging residual.
    hidden : tuple of int, default (128, 64)
        Units in each hidden layer.
    median_first : bool, default False
        Train a network for each quantile, with the paper's bounded activation, instead of one for all.
    members : int, default 3
        Networks averaged.
    calibrate : bool, default True
        Each member holds out a fifth of the sites, to choose its checkpoint, the shrinkage and the conformal scales.
    epochs : int, default 5
        Passes over the rows, within ``step_limits``.
    step_limits : (int, int) or None, default (80, 600)
        The fewest and the most gradient steps.
    batch_size : int, default 512
        Rows a gradient step.
    learning_rate : float, default 0.004
        AdamW's, at its peak.
    anneal : bool, default True
        Raise the learning rate over the first tenth of the steps, then lower it to zero.
    weight_decay : float, default 0.1
        AdamW's decoupled weight decay.
    l1_l2 : (float, float), default (0, 0)
        Penalties on the weights of the first two layers.
    squared_error : float, default 0.05
        The weight of a Huber loss on the median, which leans it towards the mean. Above 0, both losses are also
        weighted to count on the data's own scale; 0 gives the plain check loss.
    patience : int, default 0
        Stop after this many epochs without gain; 0 never stops early. Without ``calibrate``, the gain is judged on a
        random tenth of the rows.
    external_drift : tuple of (int, int), default ()
        Pairs of covariate columns, ``(value, weight)``, for fields that change in time and may have gaps. The weight
        runs from 1 where the field is known to 0 in a gap. The value is its departure from normal, times the weight.
        The estimate gains a regression on the part of the value that kriging it from the sites would miss. Gaps are
        trained for and calibrated apart.

    Attributes
    ----------
    observations_ : Observations
        The rows ``xy``, ``t``, ``z``, ``covariates`` and ``counts``, on the scale of the reference instruments.
    agreements_ : dict of int to Agreement
        The ``offset``, ``noise`` and ``shared_sites`` of each other group of instruments.
    features_ : Features
        The kriging stage, which can be reused to train other networks.

    Examples
    --------
    >>> import numpy as np
    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> model = DeepKriging().fit(xy, np.zeros(60), 10 * xy[:, 0])
    >>> model.predict([[0.5, 0.5]], [0]).round()
    array([[5., 5., 5.]])
    """

    _saved_as = "DeepKriging"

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
        super().__init__(quantiles, transform, period, seed, device, Design(**design))

    @classmethod
    def paper(cls, quantiles: Sequence[float] = (0.05, 0.5, 0.95), **options: Any) -> Self:
        """The configuration of Nag, Sun and Reich (2023). Takes the same options, which override it."""
        return cls(quantiles, **asdict(PAPER) | options)

    @property
    def _architecture(self) -> Architecture:
        member = MedianFirst if self.design.median_first else JointQuantiles
        return Architecture(member, ("estimate",) if self.design.neighbours else ())


class Kriging(Interpolator):
    """The kriging stage of `DeepKriging` alone, with the same methods and attributes, and calibrated intervals.

    The median is the kriged climatology plus the kriged anomaly, and at a site also the site's mean residual. Only
    covariates that never change within a site can move it. The interval's log width is linear in the neighbour
    features, covariates and harmonics, and is calibrated conformally on held-out sites.

    Parameters
    ----------
    quantiles, transform, period, seed, device
        As in `DeepKriging`.

    Attributes
    ----------
    observations_, agreements_, features_
        As in `DeepKriging`.

    Examples
    --------
    >>> import numpy as np
    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> Kriging().fit(xy, np.zeros(60), 10 * xy[:, 0]).predict([[0.5, 0.5]], [0]).round()
    array([[5., 5., 5.]])
    """

    _saved_as = "Kriging"

    def __init__(
        self,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        *,
        transform: LogShift | None = None,
        period: float | None = None,
        seed: int = 0,
        device: str = "cpu",
    ) -> None:
        design = Design(spatial_knots=(), temporal_knots=(), learning_rate=0.01)
        super().__init__(quantiles, transform, period, seed, device, design)

    @property
    def _architecture(self) -> Architecture:
        return Architecture(LogLinearScale, ("estimate", "site_effect"))

    @property
    def _own_options(self) -> dict[str, Any]:
        return {}
