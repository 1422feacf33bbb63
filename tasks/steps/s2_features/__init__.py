"""Choose the site-months to model, and krige them for the network's inputs."""

from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.covariates.sources import CovariateSource
from tasks.errors import InputError
from tasks.modelling.inputs import ReleaseData
from tasks.progress import track_progress
from tasks.settings import ModelSettings, Settings
from tasks.store.workspace import Workspace


def select_data(
    workspace: Workspace, ingested: Stored, covariates: list[CovariateSource], settings: Settings, through: str
) -> ReleaseData:
    names, bounds = ("site_months.parquet", "site_days.parquet"), (settings.start, settings.month, through)
    months, days = map(ingested.part, names)
    selected = select_site_months(workspace, months, days, *bounds, settings.region, settings.min_days)
    months, days = map(selected.part, names)
    return ReleaseData(ingested, selected, months, days, covariates)


@cached_step("Select site-months")
def select_site_months(
    out: Path,
    ingested: Stored,
    ingested_days: Stored,
    start: str | None,
    month: str | None,
    through: str,
    region: tuple[str, ...],
    min_days: int,
) -> None:
    """Keep usable site-months and their days, up to `month` or the newest well-covered one not after `through`."""
    from tasks.steps.s2_features.selection import write_selection

    write_selection(out, ingested.path, ingested_days.path, start, month, through, region, min_days)


@cached_step("Build space-time features", runs_models=True)
def build_features(out: Path, site_months: Stored, covariates: list[Stored], settings: ModelSettings) -> None:
    """Select and sample the covariates, fit the covariances and solve each month's kriging. Training adds the bases."""
    from stdk.errors import TooFewPoints
    from tasks.modelling.covariate_selection import select_covariates
    from tasks.modelling.interpolator import new_interpolator, training_arrays
    from tasks.modelling.site_months import read_site_months

    table = read_site_months(site_months.path)
    model = new_interpolator(settings, select_covariates(table, settings, (each.path for each in covariates)))
    arrays = training_arrays(table, model)
    try:
        with track_progress("Building features") as report:
            features = model.build_features(**arrays, progress=report)
    except TooFewPoints as error:
        raise InputError(f"The sources hold too little data to make a map: {error}") from error
    features.save(out)
    model.covariates.save(out)
