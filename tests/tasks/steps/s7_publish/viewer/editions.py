"""Small generated editions for the viewer's tests."""

import numpy as np
import pandas as pd

from tasks.geography.grid import build_grid
from tasks.modelling.fields import Field
from tasks.months import month_range
from tasks.steps.s7_publish.grids import ANNUAL_FILE, write_grids, write_years
from tasks.steps.s7_publish.viewer import write_viewer
from tasks.store.edition import Edition
from tests.tasks.planes import ERRORS

MARKUP = '<img src=x onerror="window.ran=1"></script><b id="injected">'
FORMULA = '=SUM(1,2)&"a"'
MONTHS = tuple(month for month in month_range("2014-01", "2015-12") if month != "2015-03")
FORECAST_MONTHS = ("2016-01", "2016-02")
MASKED_MONTH, SMOKE_MONTH = "2015-06", "2015-08"
SITES = {"fresno": (MARKUP, -119.77, 36.79), "@reno": (FORMULA, -119.81, 39.53), "ely": (None, -114.88, 39.25)}
NO_SCORES = {"rows": [], "notes": ["Too few monitors to hide any."]}


def score_row(method, mae, coverage=None, trial="interpolation", group="all", level="all"):
    about = {"trial": trial, "group": group, "level": level, "method": method, "n": 1234}
    return about | {"rmse": 2.0, "mae": mae, "coverage": coverage, "width": None, "interval_score": None}


def make_field(grid, months):
    """Every cell differs from its neighbours, so a value read from the wrong one shows."""
    quantiles = np.random.default_rng(len(months)).uniform(0.5, 9, (len(months), grid.n_cells, 3)).cumsum(axis=-1)
    if SMOKE_MONTH in months:
        quantiles[months.index(SMOKE_MONTH)] *= 70
    if MASKED_MONTH in months:
        quantiles[months.index(MASKED_MONTH), grid.centres()[1] < 38] = np.nan
    return Field(grid, months, quantiles.astype(np.float32), np.ones(quantiles.shape[:2], np.float32))


def make_site_months(months):
    rows = [
        (site_id, name, lon, lat, month, 10 * number + int(month[5:]) + 0.25, 10, False)
        for number, (site_id, (name, lon, lat)) in enumerate(SITES.items())
        for month in months
    ]
    rows.append(("closed", "Closed in 2014", -114.9, 39.0, "2014-01", 3.0, 10, False))
    return pd.DataFrame(rows, columns=["site_id", "site_name", "lon", "lat", "month", "pm25", "n_days", "preliminary"])


def write_full_edition(out):
    """Two states over several tiles, with a missing, a half-masked, a smoky and a preliminary month, and a forecast."""
    grid = build_grid(0.25, ("CA", "NV"))
    edition = Edition(
        month="2015-12",
        synthetic=True,
        preliminary_months=("2015-11",),
        thin_states={"2015-11": ("CA", "NV")},
        missing_months=("2015-03",),
        notes=(MARKUP,),
    )
    fields = make_field(grid, MONTHS), make_field(grid, FORECAST_MONTHS)
    rows = [score_row("kriging", 2.0, 0.9), score_row("pm25", 1.5, 0.88), score_row("inverse_distance", 2.5)]
    rows.append(score_row("pm25", 0.7, 0.91, trial="means", group="period", level="year"))
    write_grids(out, edition, *fields, ERRORS)
    downloads = ["pm25_monthly.nc", "pm25_forecast.nc"]
    site_months = make_site_months(MONTHS)
    site_months["network"] = np.where(site_months["site_id"] == "@reno", "improve", "regulatory")
    write_viewer(out, edition, *fields, out / ANNUAL_FILE, site_months, {"rows": rows, "notes": []}, downloads)
    return out


def write_bare_edition(out, months=("2015-12",)):
    """One state in 1° cells, with unnamed monitors, no forecast and no scores."""
    field = make_field(build_grid(1.0, ("CA",)), months)
    write_years(out.with_suffix(".nc"), Edition(month=months[-1]), field, ERRORS)
    site_months = make_site_months(months).assign(site_name=np.nan)
    write_viewer(
        out, Edition(month=months[-1], interval=0.8), field, None, out.with_suffix(".nc"), site_months, NO_SCORES, []
    )
    return out
