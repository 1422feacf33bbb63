"""Map every month that has data."""

from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.errors import InputError
from tasks.settings import MapArea


@cached_step("Interpolate onto the {area.resolution:g}° grid", runs_models=True)
def interpolate_grid(out: Path, interpolator: Stored, site_months: Stored, area: MapArea) -> None:
    """Evaluate DeepKriging at every cell centre, for every month."""
    from tasks.modelling.fields import Field, write_field
    from tasks.modelling.interpolator import MonthlyModel, estimate_series
    from tasks.modelling.site_months import Monitors, read_site_months

    model = MonthlyModel.load(interpolator.path)
    monitors = Monitors(read_site_months(site_months.path))
    times = monitors.times
    write_field(out, "Interpolating", lambda xy, _: estimate_series(model, xy, times), times.tolist(), monitors, area)
    field = Field.open(out)
    if all(field.distance_km[index].min() > area.max_distance_km for index in range(len(times))):
        raise InputError(f"No monitor in the sources is within {area.max_distance_km:g} km of the region to map.")
