"""Synthetic AirData files. They look like PM2.5 so that the products can be tried, and say nothing about real air."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.files import replacing
from tasks.geography.boundaries import load_states, state_at, within_region
from tasks.geography.census import load_places

DEMO_YEARS = (1996, 1997, 1998)
WAVES = 40
SAMPLING_DAYS = 6
DAILY_SD, DRIFT_DEGREES_A_DAY = 0.3, 3
CONSTANT_COLUMNS = {
    "Parameter Code": "88101",
    "POC": 1,
    "Parameter Name": "PM2.5 - Local Conditions",
    "Sample Duration": "24 HOUR",
    "Units of Measure": "Micrograms/cubic meter (LC)",
    "Event Type": "None",
    "Method Code": "118",
}
COLUMNS_OF_88502 = {"Parameter Code": "88502", "Parameter Name": "Acceptable PM2.5 AQI & Speciation Mass"}
RURAL_LEVEL = 0.7
IMPROVE_LEVEL = 0.92
IMPROVE_LAST_DAY = "06-30"  # of the last year, since its filters reach AQS months after the rest


def _describe_sites(state_codes: np.ndarray, lon: np.ndarray, lat: np.ndarray, first_number: int) -> pd.DataFrame:
    numbers = range(first_number, first_number + len(lon))
    return pd.DataFrame(
        {
            "State Code": state_codes,
            "County Code": "999",
            "Site Num": [f"{number:04d}" for number in numbers],
            "Latitude": lat,
            "Longitude": lon,
            "Local Site Name": [f"SYNTHETIC site {number}" for number in numbers],
        }
    )


def draw_sites(count: int, region: tuple[str, ...] = ()) -> pd.DataFrame:
    """Made-up monitors near towns, since that is where real ones stand."""
    random = np.random.default_rng(0)
    state_codes = load_states(region).set_index("state")["fips"]
    places = load_places()
    places = places[places["state"].isin(state_codes.index)]
    crowding = places.groupby([places["lon"] // 3, places["lat"] // 3])["lon"].transform("size")
    weights = (places["population"] + 1) ** 0.3 / crowding**0.8
    chosen = places.iloc[random.choice(len(places), count, replace=False, p=weights / weights.sum())]
    lon, lat = (chosen[name].to_numpy(float).round(4) for name in ("lon", "lat"))
    return _describe_sites(chosen["state"].map(state_codes).to_numpy(), lon, lat, first_number=0)


def draw_monthly_means(sites: pd.DataFrame, year: int) -> np.ndarray:
    """(12, sites): a regional level and season, weather that differs by month, and an offset for each site."""
    lon, lat = sites["Longitude"].to_numpy(), sites["Latitude"].to_numpy()

    def bump(centre_lon: float, centre_lat: float, degrees: float) -> np.ndarray:
        return np.exp(-((lon - centre_lon) ** 2 + (lat - centre_lat) ** 2) / (2 * degrees**2))

    east, valley = bump(-85, 38, 8), bump(-120, 36.5, 2.5)
    winter = np.cos(np.arange(12) * np.pi / 6)[:, None]
    fixed, yearly = np.random.default_rng(1), np.random.default_rng(year)
    phases = fixed.normal(0, 0.15, (WAVES, 2)) @ [lon, lat] + fixed.uniform(0, 2 * np.pi, (WAVES, 1))
    weather = yearly.normal(0, 0.2 * (2 / WAVES) ** 0.5, (12, WAVES)) @ np.cos(phases)
    level = 1.7 + east * (0.8 - 0.15 * winter) + valley * (0.9 + 0.5 * winter)
    return np.exp(level + weather + fixed.normal(0, 0.1, len(sites)))


def draw_site_months(years: Sequence[int], site_count: int, region: tuple[str, ...] = ()) -> pd.DataFrame:
    """A site-month table from the same made-up air, marked as synthetic."""
    sites = draw_sites(site_count, region)
    places = {"site_id": "site " + sites["Site Num"], "lon": sites["Longitude"], "lat": sites["Latitude"]}
    months = [
        pd.DataFrame(places | {"month": f"{year}-{index + 1:02d}", "pm25": means})
        for year in years
        for index, means in enumerate(draw_monthly_means(sites, year))
    ]
    table = pd.concat(months, ignore_index=True)
    noise = np.random.default_rng(2).lognormal(0, 0.07, len(table))
    return table.assign(pm25=(table["pm25"] * noise).round(3), n_days=10, synthetic=True)


def draw_daily_factors(sites: pd.DataFrame, days: pd.DatetimeIndex) -> np.ndarray:
    """(days, sites), with mean 1: weather systems that drift east."""
    random, number = np.random.default_rng(4), days.to_numpy().astype("datetime64[D]").astype(int)
    directions, speeds = random.normal(0, 0.2, (WAVES, 2)), random.normal(0, 0.4, WAVES)
    in_space = directions @ sites[["Longitude", "Latitude"]].to_numpy().T + random.uniform(0, 2 * np.pi, (WAVES, 1))
    in_time = np.outer(number, speeds - DRIFT_DEGREES_A_DAY * directions[:, 0])
    weather = (np.exp(1j * in_time) @ np.exp(1j * in_space)).real * DAILY_SD * (2 / WAVES) ** 0.5
    return np.exp(weather - DAILY_SD**2 / 2)


def _draw_open_country(count: int, first_number: int, region: tuple[str, ...]) -> pd.DataFrame:
    west, south, east, north = load_states(region).total_bounds
    lon, lat = np.random.default_rng(3).uniform((west, south), (east, north), (50 * count, 2)).round(4).T
    chosen = np.flatnonzero(within_region(lon, lat, region))[:count]
    state_codes = load_states().set_index("state")["fips"][state_at(lon[chosen], lat[chosen])]
    return _describe_sites(state_codes.to_numpy(), lon[chosen], lat[chosen], first_number)


def _draw_days(sites: pd.DataFrame, means: np.ndarray, year: int, seed: int, has_weather: bool) -> pd.DataFrame:
    days = pd.date_range(f"{year}-01-01", f"{year}-12-31", freq="D" if has_weather else f"{SAMPLING_DAYS}D")
    values = means[days.month - 1] * np.random.default_rng([year, seed]).lognormal(0, 0.2, (len(days), len(sites)))
    values *= draw_daily_factors(sites, days) if has_weather else 1
    rows = pd.DataFrame({"Date Local": days.strftime("%Y-%m-%d")}).merge(sites, how="cross")
    is_sampled = ((days.day_of_year.to_numpy()[:, None] - 1) % SAMPLING_DAYS == 0) | (np.arange(len(sites)) % 2 == 1)
    return rows.assign(**CONSTANT_COLUMNS, **{"Arithmetic Mean": values.ravel().round(1)})[is_sampled.ravel()]


def _write_year(folder: Path, name: str, rows: pd.DataFrame) -> None:
    with replacing(folder / f"{name}.zip") as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo(f"{name}.csv"), rows.to_csv(index=False), zipfile.ZIP_DEFLATED)


def write_demo_files(
    folder: Path,
    years: Sequence[int] = DEMO_YEARS,
    site_count: int = 250,
    region: tuple[str, ...] = (),
    has_weather: bool = False,
) -> None:
    """The regulatory monitors. One zip a year, the same to the byte every time.

    They sample every sixth day. With `has_weather`, neighbours rise and fall together, and half of them report daily.
    """
    sites = draw_sites(site_count, region)
    for year in years:
        _write_year(
            folder, f"daily_88101_{year}", _draw_days(sites, draw_monthly_means(sites, year), year, 1, has_weather)
        )


def write_demo_88502_files(
    folder: Path,
    years: Sequence[int] = DEMO_YEARS,
    site_count: int = 250,
    region: tuple[str, ...] = (),
    has_weather: bool = False,
) -> None:
    """IMPROVE and other monitors for the same regulatory ones: a few at their sites, the rest in cleaner country."""
    n_rural, n_shared = max(site_count // 8, 2), max(site_count // 25, 2)
    sites = pd.concat([draw_sites(site_count, region), _draw_open_country(n_rural, site_count, region)])
    chosen = np.r_[:n_shared, site_count : len(sites)]
    is_improve = np.arange(len(chosen)) % 2 == 0
    level = np.where(chosen < site_count, 1, RURAL_LEVEL) * np.where(is_improve, IMPROVE_LEVEL, 1)
    for year in years:
        rows = _draw_days(sites.iloc[chosen], level * draw_monthly_means(sites, year)[:, chosen], year, 2, has_weather)
        methods = np.where(is_improve, "707", "731")[rows.index % len(chosen)]
        is_late = (methods == "707") & (rows["Date Local"] > f"{max(years)}-{IMPROVE_LAST_DAY}")
        rows = rows.assign(**COLUMNS_OF_88502, **{"Method Code": methods})
        _write_year(folder, f"daily_88502_{year}", rows[~is_late])
