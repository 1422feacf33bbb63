"""A release's figures."""

from pathlib import Path

import numpy as np
import pandas as pd

from tasks.geography.census import load_places
from tasks.geography.projection import project_km
from tasks.modelling.fields import Field
from tasks.months import first_day
from tasks.products.figures import MARGIN_IN, Page, draw_series
from tasks.steps.s7_publish.colours import MEDIAN_SCALE, WIDTH_SCALE, ColourScale
from tasks.steps.s7_publish.figures.map_panel import MapPainter, draw_legend
from tasks.store.edition import Edition, describe_interval, is_preliminary, name_kind

FORECAST_COLUMNS = 3
# Room for a panel's heading, and for a legend with its labels.
HEADING_IN, LEGEND_IN = 0.3, 0.75


def write_figures(
    out: Path, edition: Edition, monthly: Field, forecast: Field | None, site_months: pd.DataFrame
) -> None:
    """Write `figures/`: maps of the newest month and of the forecasts, and the largest city's series."""
    folder, painter, newest = out / "figures", MapPainter(monthly.grid), monthly.months[-1]
    _draw_map(folder / "median.png", painter, edition, monthly, MEDIAN_SCALE)
    _draw_map(folder / "interval_width.png", painter, edition, monthly, WIDTH_SCALE)
    draw_month(folder / "overview.png", edition, monthly, newest, site_months, painter)
    if forecast is not None:
        _draw_forecasts(folder / "forecast.png", painter, edition, forecast, MEDIAN_SCALE)
        _draw_forecasts(folder / "forecast_interval_width.png", painter, edition, forecast, WIDTH_SCALE)
    fields = [monthly] if forecast is None else [monthly, forecast]
    _draw_largest_city(folder / "series.png", edition, fields, site_months)


def draw_month(
    path: Path, edition: Edition, field: Field, month: str, site_months: pd.DataFrame, painter: MapPainter | None = None
) -> None:
    """Write a PNG of any month of the field: monitors (if any reported), median and interval width side by side."""
    painter = painter or MapPainter(field.grid)
    sites = site_months[site_months["month"] == month]
    panels = [(f"Monitors ({len(sites):,})", MEDIAN_SCALE)] if len(sites) else []
    panels += [("Median", MEDIAN_SCALE), (f"Width of the {describe_interval(edition)}", WIDTH_SCALE)]
    width_in = 4.3
    height_in = _map_height_in(painter, width_in)
    page = Page(
        edition,
        f"PM2.5 {name_kind(edition, month)}, {_name_month(edition, month)}",
        _write_caption(edition),
        len(panels) * width_in + 2 * MARGIN_IN,
        HEADING_IN + height_in + LEGEND_IN,
    )
    for column, (heading, scale) in enumerate(panels):
        left_in = MARGIN_IN + column * width_in
        axes = page.add_axes(left_in, HEADING_IN, width_in, height_in)
        if column == 0 and len(sites):
            painter.draw_monitors(axes, sites)
        else:
            painter.draw_cells(axes, _pick_values(field, month, scale), scale)
        axes.set_title(heading, size=10, y=1)
        draw_legend(page.add_axes(left_in + 0.35, HEADING_IN + height_in + 0.08, width_in - 0.7, 0.12), scale)
    page.save(path)


def _draw_map(path: Path, painter: MapPainter, edition: Edition, monthly: Field, scale: ColourScale) -> None:
    month, width_in = monthly.months[-1], 6.8
    height_in = _map_height_in(painter, width_in)
    subject = "PM2.5 estimate" if scale is MEDIAN_SCALE else f"Width of the {describe_interval(edition)}"
    title = f"{subject}, {_name_month(edition, month)}"
    page = Page(edition, title, _write_caption(edition), width_in + 2 * MARGIN_IN, height_in + LEGEND_IN)
    painter.draw_cells(page.add_axes(MARGIN_IN, 0, width_in, height_in), _pick_values(monthly, month, scale), scale)
    draw_legend(page.add_axes(MARGIN_IN + 1, height_in + 0.08, width_in - 2, 0.12), scale)
    page.save(path, small=True)


def _draw_forecasts(path: Path, painter: MapPainter, edition: Edition, forecast: Field, scale: ColourScale) -> None:
    width_in = 3.6
    height_in = _map_height_in(painter, width_in)
    rows = -(-len(forecast.months) // FORECAST_COLUMNS)
    panels_height_in, page_width_in = rows * (HEADING_IN + height_in), FORECAST_COLUMNS * width_in + 2 * MARGIN_IN
    subject = "median" if scale is MEDIAN_SCALE else f"width of the {describe_interval(edition)}"
    title = f"PM2.5 forecast from {_name_month(edition, edition.month)}: {subject}"
    caption = f"{_write_caption(edition)} Fires are not forecast."
    page = Page(edition, title, caption, page_width_in, panels_height_in + LEGEND_IN)
    for index, month in enumerate(forecast.months):
        row, column = divmod(index, FORECAST_COLUMNS)
        top_in = HEADING_IN + row * (HEADING_IN + height_in)
        axes = page.add_axes(MARGIN_IN + column * width_in, top_in, width_in, height_in)
        painter.draw_cells(axes, _pick_values(forecast, month, scale), scale)
        axes.set_title(f"{first_day(month):%B %Y}", size=10, y=1, pad=2)
    draw_legend(page.add_axes(page_width_in / 2 - 2.4, panels_height_in + 0.08, 4.8, 0.12), scale)
    page.save(path)


def _draw_largest_city(path: Path, edition: Edition, fields: list[Field], site_months: pd.DataFrame) -> None:
    """Plot the cell of the most populous place that has an estimate, with the monitor nearest to that cell's centre."""
    grid, places = fields[0].grid, load_places()
    cells = grid.cells_at(places["lon"], places["lat"])
    estimated = np.isfinite(fields[0].quantiles[-1, :, 1])
    suitable = (cells >= 0) & estimated[cells] & (places["state"].isin(grid.region) | (not grid.region))
    cell = cells[suitable.argmax()] if suitable.any() else estimated.argmax()
    lon, lat = grid.centres(cell)
    place = f"the cell at {lat:g}° N, {-lon:g}° W"
    if suitable.any():
        place = "{name}, {state} ({cell})".format(**places[suitable].iloc[0], cell=place)

    distance_km = np.linalg.norm(project_km(site_months["lon"], site_months["lat"]) - project_km(lon, lat), axis=1)
    site_id = site_months["site_id"].iloc[distance_km.argmin()]
    draw_series(
        path,
        edition,
        place,
        [month for field in fields for month in field.months],
        np.concatenate([field.take(slice(None), np.array([cell]))[:, 0] for field in fields]),
        site_months[site_months["site_id"] == site_id].set_index("month")["pm25"],
        f"Monitor {site_id}, {distance_km.min():.0f} km away",
    )


def _pick_values(field: Field, month: str, scale: ColourScale) -> np.ndarray:
    lower, median, upper = field.quantiles[field.months.index(month)].T
    return median if scale is MEDIAN_SCALE else upper - lower


def _map_height_in(painter: MapPainter, width_in: float) -> float:
    return width_in * min(painter.height_per_width, 1.0)


def _name_month(edition: Edition, month: str) -> str:
    return f"{first_day(month):%B %Y}" + (" (preliminary)" if is_preliminary(edition, month) else "")


def _write_caption(edition: Edition) -> str:
    return (
        f"Monthly means. The {describe_interval(edition)} is for what a regulatory monitor at the place would report. "
        "Grey land has no estimate. Albers equal-area projection; the colour scale is fixed and not linear."
    )
