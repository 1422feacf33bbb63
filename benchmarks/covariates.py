"""What a covariate does at whole monitors hidden from every network: real fields, noise, and a synthetic plume."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import from_origin
from scipy.ndimage import gaussian_filter, map_coordinates

from benchmarks.datasets import SITE_FOLDS, add_monitors_arguments, places_of, read_monitors
from benchmarks.networks import hide_places
from benchmarks.tables import print_table, score_quantiles
from tasks.covariates.deriving import derive_features
from tasks.covariates.reading import open_raster
from tasks.geography.layers import RASTER_EXTENT_KM
from tasks.modelling.covariate_selection import select_covariates
from tasks.modelling.interpolator import estimate_rows, to_regulatory_scale
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.monitors.networks import BESIDE_COLUMNS, LABELS
from tasks.settings import ModelSettings
from tasks.settings.covariates import CovariateSettings
from tasks.steps.s6_evaluate.trials import fit_without_hidden

CELL_KM = 10
WEST, SOUTH, EAST, NORTH = RASTER_EXTENT_KM
SHAPE = (NORTH - SOUTH) // CELL_KM, (EAST - WEST) // CELL_KM
PLUMES, PLUME_SD_KM, PLUME_PEAKS = 60, 35, (5, 30)
GAP_SHARE, GAP_SD_KM = 0.3, 100


def write_fields(path: Path, fields: np.ndarray, months: list[str] | None = None) -> Path:
    transform = from_origin(1000 * WEST, 1000 * NORTH, 1000 * CELL_KM, 1000 * CELL_KM)
    with rasterio.open(path, "w", "GTiff", *SHAPE[::-1], len(fields), "EPSG:5070", transform, "float32", np.nan) as out:
        out.write(fields.astype(np.float32))
        out.descriptions = months or ["synthetic"]
    return path


def predict_hidden(monitors: pd.DataFrame, folds: list[int], file: Path | None) -> pd.DataFrame:
    """The hidden rows with their quantiles, and whether their fold's model selected the covariate."""
    settings, parts = ModelSettings(), []
    with tempfile.TemporaryDirectory() as scratch:
        if file:
            with open_raster(CovariateSettings(file=str(file))) as raster:
                months = sorted(set(raster.months or ()) & set(monitors.month))
                derive_features(Path(scratch), raster, "field", months, (), np.empty((0, 2)))
        for fold in folds:
            shown, hidden = hide_places(monitors, fold, monitors.t.max())
            covariates = select_covariates(shown, settings, [Path(scratch)] if file else [])
            model = fit_without_hidden(shown, settings, covariates)
            hidden = to_regulatory_scale(model, hidden).assign(fold=fold, selected=bool(covariates.rasters))
            hidden["z"] = hidden.pm25
            hidden[QUANTILE_COLUMNS] = estimate_rows(model, places_of(hidden), hidden.t.to_numpy())
            parts.append(hidden)
    return pd.concat(parts, ignore_index=True)


def score(rows: pd.DataFrame) -> dict[str, float]:
    return score_quantiles(rows.z, rows[QUANTILE_COLUMNS].to_numpy())


def summarise(name: str, rows: pd.DataFrame) -> dict[str, object]:
    overall = {key: value for key, value in score(rows).items() if key in ("RMSE", "MAE", "Interval score", "Coverage")}
    by_network = {f"RMSE: {LABELS[network]}": score(own)["RMSE"] for network, own in rows.groupby("network")}
    return {"Covariate": name, "Folds that selected it": rows[rows.selected].fold.nunique(), **overall, **by_network}


def try_plumes(monitors: pd.DataFrame, folds: list[int], scratch: Path, clean: pd.DataFrame) -> Iterator[dict]:
    """Add plumes, most of which pass between monitors, to the readings. Give them as a field with gaps like clouds."""
    rng, months = np.random.default_rng(0), sorted(monitors.month.unique())
    peaks = np.zeros((len(months), *SHAPE))
    for field in peaks:
        field.flat[rng.integers(field.size, size=PLUMES)] = rng.uniform(*PLUME_PEAKS, PLUMES)
    plumes = gaussian_filter(peaks, PLUME_SD_KM / CELL_KM, axes=(1, 2)) * 2 * np.pi * (PLUME_SD_KM / CELL_KM) ** 2
    clouds = gaussian_filter(rng.normal(size=peaks.shape), GAP_SD_KM / CELL_KM, axes=(1, 2))
    is_gap = clouds < np.quantile(clouds, GAP_SHARE)
    at = [monitors.t - monitors.t.min(), (NORTH - monitors.y) / CELL_KM - 0.5, (monitors.x - WEST) / CELL_KM - 0.5]
    added = map_coordinates(plumes, at, order=1)
    smoky = monitors.assign(**{name: monitors[name] + added for name in ("pm25", *BESIDE_COLUMNS.values())})
    smoky = smoky.assign(plume=added, in_gap=map_coordinates(is_gap, at, order=0))
    file = write_fields(scratch / "plumes.tif", np.where(is_gap, np.nan, plumes), months)
    without, given = (predict_hidden(smoky, folds, each) for each in (None, file))
    slices = {"All": given.plume >= 0, "Clear": ~given.in_gap, "Under gaps": given.in_gap}
    slices |= {f"{name}, in a plume": slices[name] & (given.plume > 2) for name in ("Clear", "Under gaps")}
    for name, rows in slices.items():
        floor, before, after = (score(each[rows]) for each in (clean, without, given))
        removed = (before["MSPE"] - after["MSPE"]) / (before["MSPE"] - floor["MSPE"])
        yield {"Rows": name, "n": int(rows.sum()), "Plume's squared error removed": removed} | {
            f"{key} {label}": each[key]
            for key in ("RMSE", "Coverage")
            for label, each in (("without", before), ("with", after))
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("files", type=Path, nargs="*", help="rasters to try, each alone")
    parser.add_argument("--noise", action="store_true", help="also try a static and a monthly field of noise")
    parser.add_argument("--plumes", action="store_true", help="also add synthetic plumes, and give them as a field")
    parser.add_argument("--folds", type=int, nargs="+", default=range(SITE_FOLDS), choices=range(SITE_FOLDS))
    args = parser.parse_args()
    monitors = read_monitors(args.site_months, args.months)
    months, files = sorted(monitors.month.unique()), {file.name: file for file in args.files}
    with tempfile.TemporaryDirectory() as folder:
        scratch, noise = Path(folder), np.random.default_rng(1).normal(size=(len(months), *SHAPE))
        if args.noise:
            files["Static noise"] = write_fields(scratch / "static.tif", noise[:1])
            files["Monthly noise"] = write_fields(scratch / "monthly.tif", noise, months)
        plain = predict_hidden(monitors, args.folds, None)
        rows = (summarise(name, predict_hidden(monitors, args.folds, file)) for name, file in files.items())
        print_table([summarise("None", plain), *rows])
        if args.plumes:
            print_table(list(try_plumes(monitors, args.folds, scratch, plain)), ["SYNTHETIC plumes on real readings."])


if __name__ == "__main__":
    main()
