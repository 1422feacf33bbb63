"""The interactive map of a release: `index.html`, and its scripts and data in `viewer/`."""

import shutil
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tasks.files import list_files
from tasks.geography.boundaries import load_states
from tasks.modelling.error_model import ANNUAL_LEVEL
from tasks.modelling.fields import Field
from tasks.products.years import list_whole_years
from tasks.steps.s7_publish.colours import (
    ANNUAL_SCALE,
    MEDIAN_SCALE,
    NO_ESTIMATE_COLOUR,
    PROBABILITY_SCALE,
    WIDTH_SCALE,
)
from tasks.steps.s7_publish.viewer import map_files, monitor_files, place_files
from tasks.steps.s7_publish.viewer.packing import write_packed
from tasks.steps.s7_publish.viewer.scorecard import explain_scorecard, list_means
from tasks.store.edition import Edition, is_forecast, is_preliminary
from tasks.store.index.pages import STYLE, render_page
from tasks.store.workspace import FORMAT_VERSION

STATIC = Path(__file__).with_name("static")
SCALES = {"median": MEDIAN_SCALE, "width": WIDTH_SCALE, "annual": ANNUAL_SCALE, "above": PROBABILITY_SCALE}
# A file joins the first group whose pattern it fits.
GROUPS = (
    ("*.nc", "Grids", "NetCDF, for xarray, R or Panoply."),
    (
        "regions/*",
        "County and state tables",
        "Monthly and annual means with intervals, weighted by area and by population.",
    ),
    ("*.tif", "Maps for GIS", "Cloud-optimised GeoTIFF, for QGIS or ArcGIS."),
    ("*.png", "Figures", "Ready for a report."),
    ("model/*", "Model weights", "What pm25 query and pm25 exposure evaluate."),
    ("daily/*", "Daily model", "What pm25 exposure evaluates for days and parts of months."),
    ("*", "Records", "Measurements, scores and provenance."),
)


def write_viewer(
    out: Path,
    edition: Edition,
    monthly: Field,
    forecast: Field | None,
    annual: Path,
    site_months: pd.DataFrame,
    scorecard: Mapping[str, Any],
    downloads: Sequence[str],
    daily: tuple[Path, np.ndarray] | None = None,
) -> None:
    """Write `index.html` and `viewer/` into `out`. `annual` is the NetCDF file of any whole years.

    `daily` is that of the newest days, with the measured days (site-months, 31).
    The same arguments give the same bytes.
    """
    forecast_months = forecast.months if forecast else ()
    states = load_states(monthly.grid.region)
    cities = place_files.list_cities(states["state"].tolist())
    readings = monitor_files.number_readings(site_months, monthly.months)

    data = out / "viewer" / "data"
    fields = [monthly, forecast] if forecast else [monthly]
    with ThreadPoolExecutor(1) as pool:  # NumPy and zlib release the GIL
        tiles = pool.submit(map_files.write_series_tiles, data / "series", fields)
        map_files.write_month_maps(data / "months", fields, monitor_files.group_by_month(readings, forecast_months))
        if years := list_whole_years(monthly.months):
            map_files.write_year_maps(data / "years", annual, years, readings)
        days = []
        if daily:
            days = map_files.write_day_maps(
                data / "days", daily[0], edition.month, monthly.grid.mask, readings, daily[1]
            )
        monitor_files.write_readings(data / "readings", readings)
        place_files.write_places(data, monthly.grid.region, cities)
        outlines = place_files.outline_rings(states.geometry.to_numpy())
        base = {"states": outlines, "monitors": monitor_files.list_monitors(readings)}
        write_packed(data / "base.js", base, [mask[None] for mask in map_files.split_mask(monthly.grid.mask)])
        tiles.result()
    _copy_static_files(out / "viewer")

    state_names = dict(zip(states["state"], states["name"], strict=True))
    page = render_page(
        Path(__file__).with_name("templates") / "index.html",
        edition=edition,
        months=monthly.months,
        forecast_months=forecast_months,
        region_names=sorted(state_names.values()) if monthly.grid.region else [],
        scales=SCALES,
        trials=explain_scorecard(scorecard["rows"], edition.interval),
        means=list_means(scorecard["rows"]),
        scorecard_notes=scorecard["notes"],
        downloads=group_downloads(downloads),
        release=_describe_release(edition, monthly, forecast_months, map_files.choose_tile_side(fields))
        | {"states": state_names, "days": days, "examples": cities[:4]},
    )
    (out / "index.html").write_text(page, encoding="utf-8")


def _describe_release(
    edition: Edition, monthly: Field, forecast_months: tuple[str, ...], tile_side: int
) -> dict[str, Any]:
    """What the scripts must know before they load any data."""
    west, south, _, _ = monthly.grid.bounds
    rows, columns = monthly.grid.mask.shape
    return {
        "formatVersion": FORMAT_VERSION,
        "months": [
            {"id": month, "forecast": is_forecast(edition, month), "preliminary": is_preliminary(edition, month)}
            for month in (*monthly.months, *forecast_months)
        ],
        "years": list_whole_years(monthly.months),
        "annualLevel": f"{ANNUAL_LEVEL:g}",
        "thinStates": edition.thin_states,
        "lastObserved": monthly.months[-1],
        "interval": f"{edition.interval * 100:g}%",
        "synthetic": edition.synthetic,
        "grid": {
            "west": west,
            "south": south,
            "rows": rows,
            "columns": columns,
            "resolution": monthly.grid.resolution,
            "tileCells": tile_side,
        },
        "monitorsPerFile": monitor_files.MONITORS_PER_FILE,
        "scales": {layer: {"stops": scale.stops, "colours": scale.colours} for layer, scale in SCALES.items()},
        "noEstimateColour": NO_ESTIMATE_COLOUR,
    }


def _copy_static_files(folder: Path) -> None:
    """Contents only: an installed package may be read-only, and a release must stay removable."""
    for name, source in {STYLE.name: STYLE, **{name: STATIC / name for name in list_files(STATIC)}}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / name)


@dataclass(frozen=True)
class DownloadGroup:
    title: str
    description: str
    names: list[str]


def group_downloads(names: Sequence[str]) -> list[DownloadGroup]:
    remaining = sorted(name for name in set(names) if name != "index.html" and not name.startswith("viewer/"))
    groups = []
    for pattern, title, description in GROUPS:
        if members := [name for name in remaining if fnmatchcase(name, pattern)]:
            groups.append(DownloadGroup(title, description, members))
            remaining = [name for name in remaining if name not in members]
    return groups
