"""The steps that write a release's files. Each fills a folder laid out as the release is."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.files import list_files, read_json
from tasks.modelling.inputs import ReleaseData
from tasks.monitors.faults import FAULT_COLUMNS, FAULTS_FILE, Fault
from tasks.store.edition import Edition
from tasks.store.releases import ANNUAL_FILE, DAILY_FILE, DAILY_FOLDER
from tasks.store.workspace import Workspace
from tasks.workers import Workers

if TYPE_CHECKING:
    from tasks.modelling.fields import Field


class Results(NamedTuple):
    """What the modelling steps made."""

    interpolator: Stored
    errors: Stored
    days: Stored
    monthly: Stored
    forecaster: Stored
    forecast: Stored | None
    no_forecast: str | None
    """Why there is none."""
    scores: Stored

    @property
    def fields(self) -> list[Stored]:
        return [self.monthly, self.forecast] if self.forecast else [self.monthly]


def make_products(
    workers: Workers,
    workspace: Workspace,
    edition: Edition,
    data: ReleaseData,
    results: Results,
    screened: list[Fault],
    daily_months: int,
) -> list[Stored]:
    monthly, forecast, errors = results.monthly, results.forecast, results.errors
    table, site_days = data.site_months, data.site_days
    tables = workers.submit(make_region_tables, workspace, edition, monthly, forecast, errors)
    records = workers.submit(gather_records, workspace, edition, table, results, screened)
    days = workers.submit(make_daily_grid, workspace, edition, monthly, errors, results.days, daily_months)
    figures = make_figures(workspace, edition, monthly, forecast, table)
    grids = make_grids(workspace, edition, monthly, forecast, errors)
    parts = [grids, figures, tables.result(), records.result(), days.result()]
    return [*parts, make_viewer(workspace, edition, table, site_days, results, grids, days.result(), parts)]


def _open_fields(monthly: Stored, forecast: Stored | None) -> tuple["Field", "Field | None"]:
    from tasks.modelling.fields import Field

    return Field.open(monthly.path), Field.open(forecast.path) if forecast else None


@cached_step("Gather weights, site-months and scores")
def gather_records(out: Path, edition: Edition, table: Stored, results: Results, screened: list[Fault]) -> None:
    """What makes a release self-contained: enough to evaluate its models and check its scores."""
    import pandas as pd

    from tasks.modelling.error_model import RELEASE_FOLDER
    from tasks.tables.writing import write_csv

    shutil.copytree(results.interpolator.path, out / "model" / "interpolator")
    shutil.copytree(results.errors.path, out / RELEASE_FOLDER)
    shutil.copytree(results.days.path, out / DAILY_FOLDER)
    shutil.copytree(results.scores.path, out, dirs_exist_ok=True)
    site_months = pd.read_parquet(table.path)
    if edition.synthetic:
        site_months["synthetic"] = True
    site_months.to_parquet(out / "site_months.parquet", index=False)
    write_csv(site_months, out / "site_months.csv")
    write_csv(pd.DataFrame(screened, columns=FAULT_COLUMNS), out / FAULTS_FILE)
    if results.forecast:
        shutil.copytree(results.forecaster.path, out / "model" / "forecaster")
        shutil.copy(results.forecast.path / "site_forecasts.parquet", out)


@cached_step("Write NetCDF and GeoTIFF")
def make_grids(out: Path, edition: Edition, monthly: Stored, forecast: Stored | None, errors: Stored) -> None:
    """Monthly, forecast and annual grids."""
    from stdk.copula import ErrorModel
    from tasks.steps.s7_publish.grids import write_grids

    write_grids(out, edition, *_open_fields(monthly, forecast), ErrorModel.load(errors.path))


@cached_step("Map the newest days", runs_models=True)
def make_daily_grid(out: Path, edition: Edition, monthly: Stored, errors: Stored, days: Stored, n_months: int) -> None:
    """Every day of the newest months, with its interval."""
    from stdk.copula import ErrorModel
    from stdk.disaggregation import Disaggregation
    from tasks.modelling.fields import Field
    from tasks.steps.s7_publish.grids.daily import write_days

    model = Disaggregation.load(days.path, ErrorModel.load(errors.path))
    write_days(out / DAILY_FILE, edition, Field.open(monthly.path), model, n_months)


@cached_step("Write county and state tables")
def make_region_tables(out: Path, edition: Edition, monthly: Stored, forecast: Stored | None, errors: Stored) -> None:
    """Monthly and annual means by area and by population, with their intervals."""
    from stdk.copula import ErrorModel
    from tasks.steps.s7_publish.region_tables import write_region_tables

    write_region_tables(out, edition, *_open_fields(monthly, forecast), ErrorModel.load(errors.path))


@cached_step("Draw figures")
def make_figures(out: Path, edition: Edition, monthly: Stored, forecast: Stored | None, site_months: Stored) -> None:
    """Maps of the median and the interval width, forecast panels and a series."""
    import pandas as pd

    from tasks.steps.s7_publish.figures import write_figures

    write_figures(out, edition, *_open_fields(monthly, forecast), pd.read_parquet(site_months.path))


@cached_step("Build the viewer")
def make_viewer(
    out: Path,
    edition: Edition,
    site_months: Stored,
    site_days: Stored,
    results: Results,
    grids: Stored,
    daily: Stored,
    other_parts: list[Stored],
) -> None:
    """The release's web page."""
    import pandas as pd

    from tasks.modelling.site_months import SiteDays
    from tasks.steps.s7_publish.viewer import write_viewer

    downloads = sorted(["manifest.json", *(name for part in other_parts for name in list_files(part.path))])
    scorecard = read_json(results.scores.path / "scorecard.json")
    fields, readings = _open_fields(results.monthly, results.forecast), pd.read_parquet(site_months.path)
    days = daily.path / DAILY_FILE, SiteDays.read(site_days.path).values
    write_viewer(out, edition, *fields, grids.path / ANNUAL_FILE, readings, scorecard, downloads, days)
