"""The data that a release is made from."""

from typing import Any, NamedTuple

from tasks.cache.entries import Stored
from tasks.covariates.sources import CovariateSource
from tasks.files import read_json


class ReleaseData(NamedTuple):
    ingested: Stored
    selected: Stored
    site_months: Stored
    site_days: Stored
    covariates: list[CovariateSource]

    @property
    def accounting(self) -> dict[str, Any]:
        """What became of every row that was read."""
        return read_json(self.ingested.path / "accounting.json")

    @property
    def selection(self) -> dict[str, Any]:
        """Which months are modelled, and what is thin or missing in them."""
        return read_json(self.selected.path / "selection.json")


class DerivedCovariates(NamedTuple):
    """Each covariate's features: from all the months of data, and without those that the forecast trial hides."""

    whole: list[Stored]
    at_origin: list[Stored]
