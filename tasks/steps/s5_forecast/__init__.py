"""Forecast the coming months from the interpolated field."""

from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.files import write_text
from tasks.progress import track_progress
from tasks.settings import ForecastSettings, MapArea, ModelSettings, Settings
from tasks.store.workspace import Workspace

REASON_FILE = "no_forecast.txt"


@cached_step("Train the forecaster ({settings.model})", runs_models=True)
def train_forecaster(
    out: Path, interpolator: Stored, settings: ForecastSettings, model_settings: ModelSettings
) -> None:
    """Fit the forecaster, or store the reason why the history is too short for one."""
    from stdk.errors import ShortHistory
    from tasks.modelling.forecaster import fit_forecaster
    from tasks.modelling.interpolator import MonthlyModel

    try:
        with track_progress("Training the forecaster") as report:
            forecaster = fit_forecaster(MonthlyModel.load(interpolator.path), settings, model_settings, report)
    except ShortHistory as error:
        write_text(out / REASON_FILE, f"There is no forecast, because the history is too short: {error}")
    else:
        forecaster.save(out)


def forecast(
    workspace: Workspace,
    forecaster: Stored,
    interpolator: Stored,
    maps: Stored,
    site_months: Stored,
    settings: Settings,
) -> tuple[Stored | None, str | None]:
    """The forecast, or the reason why there is none."""
    if (reason := forecaster.path / REASON_FILE).exists():
        return None, reason.read_text(encoding="utf-8")
    return forecast_grid(workspace, forecaster, interpolator, maps, site_months, settings.forecast, settings.area), None


@cached_step("Forecast {settings.horizon} months", runs_models=True)
def forecast_grid(
    out: Path,
    forecaster: Stored,
    interpolator: Stored,
    maps: Stored,
    site_months: Stored,
    settings: ForecastSettings,
    area: MapArea,
) -> None:
    """Forecast at every cell centre, and at the monitors, whose later readings will verify it."""
    from tasks.steps.s5_forecast.outlook import write_outlook

    write_outlook(out, forecaster.path, interpolator.path, maps.path, site_months.path, settings, area)
