"""Check the user's covariates, and derive their features."""

import os
from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.covariates.sources import CovariateSource
from tasks.errors import InputError
from tasks.files import hash_file
from tasks.modelling.inputs import DerivedCovariates, ReleaseData
from tasks.settings import Settings
from tasks.store.workspace import Workspace


def check_covariates(settings: Settings) -> list[CovariateSource]:
    """Refuse a file that cannot serve, before any work is done, and take the others' checksums."""
    if not settings.covariates:
        return []
    from tasks.covariates.reading import open_raster
    from tasks.geography.boundaries import outline_region_km

    sources = []
    for each in settings.covariates:
        with open_raster(each) as raster:
            if not raster.overlaps(outline_region_km(settings.region).bounds):
                raise InputError(_explain_miss(each.file, settings.region))
            root = Path(each.file) if Path(each.file).is_dir() else Path(each.file).parent
            checksums = {Path(os.path.relpath(path, root)).as_posix(): hash_file(path) for path in raster.files}
            sources.append(CovariateSource(settings=each, checksums=checksums, is_monthly=raster.months is not None))
    return sources


def prepare_covariates(workspace: Workspace, data: ReleaseData, settings: Settings) -> DerivedCovariates:
    derived, region = DerivedCovariates([], []), settings.region
    for source in data.covariates:
        # The national features of a static field need nothing of the table, so they stay cached from month to month.
        site_months = data.site_months if source.is_monthly or region else None
        derived.whole.append(features := derive_covariate(workspace, source, region, site_months, 0))
        if source.is_monthly:
            features = derive_covariate(workspace, source, region, site_months, settings.forecast.horizon)
        derived.at_origin.append(features)
    return derived


@cached_step("Derive features from {source.settings.name}")
def derive_covariate(
    out: Path, source: CovariateSource, region: tuple[str, ...], site_months: Stored | None, months_left_out: int
) -> None:
    """Resample the field to the maps' projection, with its contrasts to its surroundings and to its own median."""
    import numpy as np

    from tasks.covariates.deriving import derive_features
    from tasks.covariates.reading import open_raster
    from tasks.modelling.site_months import places_km, read_site_months
    from tasks.months import to_count

    table = read_site_months(site_months.path) if site_months else None
    sites_xy = np.empty((0, 2)) if table is None else places_km(table.drop_duplicates(["x", "y"]))
    wanted = range(0) if table is None else range(table["t"].min(), table["t"].max() + 1 - months_left_out)
    with open_raster(source.settings) as raster:
        months = [month for month in raster.months or () if to_count(month) in wanted]
        if not derive_features(out, raster, source.settings.name, months, region, sites_xy):
            raise InputError(_explain_miss(source.settings.file, region))


def _explain_miss(file: str, region: tuple[str, ...]) -> str:
    return (
        f"{file}: the covariate has no value in {', '.join(region) or 'the contiguous US'}. Check its extent and CRS."
    )
