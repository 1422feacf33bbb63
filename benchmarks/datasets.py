"""The benchmark data, each as a table with the columns x, y, t and z."""

import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from stdk.transforms import LogShift
from tasks.geography.projection import project_km

MIN_DAYS = 4
SITE_FOLDS = 5
PM25_TRANSFORM = LogShift(2.0)


def read_simulation(path: Path) -> pd.DataFrame:
    """The paper's nonstationary simulation: 100 places at 500 times."""
    return pd.read_csv(path, usecols=["x", "y", "t", "z"])


def read_kaust(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training and test rows of one set of the KAUST 2022 competition."""
    table = pd.read_csv(path, usecols=["x", "y", "t", "z", "split"])
    return split_rows(table, table.pop("split") != "train")


def read_monitors(path: Path) -> pd.DataFrame:
    """A site-month table, with x and y in km, t in months, and its site_id and n_days."""
    table = pd.read_csv(path, dtype={"site_id": str, "month": str})
    table = table[table.n_days >= MIN_DAYS].reset_index(drop=True)
    x, y = project_km(table.lon, table.lat).T
    t = pd.PeriodIndex(table.month, freq="M").asi8
    return pd.DataFrame({"site_id": table.site_id, "x": x, "y": y, "t": t, "z": table.pm25, "n_days": table.n_days})


def places_of(table: pd.DataFrame) -> np.ndarray:
    return table[["x", "y"]].to_numpy()


def split_rows(table: pd.DataFrame, hidden: np.ndarray | pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows shown and the rows hidden."""
    return table[~hidden].reset_index(drop=True), table[hidden].reset_index(drop=True)


def hide_sites(monitors: pd.DataFrame, fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hide a fifth of the monitors, chosen by a checksum of their ids."""
    return split_rows(monitors, monitors.site_id.map(lambda site: zlib.crc32(site.encode()) % SITE_FOLDS == fold))


def hide_site_months(monitors: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hide a fifth of the rows at random, as the paper does."""
    return split_rows(monitors, np.random.default_rng(seed).random(len(monitors)) < 0.2)
