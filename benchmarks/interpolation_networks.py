"""Interpolation of monthly PM2.5 with whole monitors hidden from every network: the countryside beside the towns."""

import argparse

import numpy as np
import pandas as pd

from benchmarks.datasets import (
    PM25_TRANSFORM,
    SITE_FOLDS,
    WEST_OF_LON,
    add_monitors_arguments,
    places_of,
    read_monitors,
)
from benchmarks.interpolators import fit_product, kriging
from benchmarks.networks import hide_places, is_late
from benchmarks.tables import print_table, score_quantiles
from tasks.geography.layers import is_country
from tasks.modelling.interpolator import estimate_rows, to_regulatory_scale
from tasks.monitors.networks import IMPROVE, LABELS, OTHER, REGULATORY

PRODUCT = "Every network"
WINTER = ("11", "12", "01", "02")


def predict_fold(monitors: pd.DataFrame, fold: int) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    train, test = hide_places(monitors, fold, monitors.t.max())
    model = fit_product(train)
    regulatory = train[train.network == REGULATORY].assign(pm25_improve=np.nan, pm25_other=np.nan)
    train, test = (to_regulatory_scale(model, rows).assign(z=lambda rows: rows.pm25) for rows in (train, test))
    return test, {
        PRODUCT: estimate_rows(model, places_of(test), test.t.to_numpy()),
        "88101 alone": estimate_rows(fit_product(regulatory), places_of(test), test.t.to_numpy()),
        "Kriging of logs": kriging(train, test, PM25_TRANSFORM),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--folds", type=int, nargs="+", default=range(SITE_FOLDS), choices=range(SITE_FOLDS))
    args = parser.parse_args()

    monitors = read_monitors(args.site_months, args.months)
    with_improve, regulatory = (monitors.t[monitors.network == network] for network in (IMPROVE, REGULATORY))
    monitors = monitors[monitors.t.isin(with_improve) & monitors.t.isin(regulatory)]
    tests, parts = zip(*(predict_fold(monitors, fold) for fold in args.folds), strict=True)
    test = pd.concat(tests, ignore_index=True)
    predicted = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}

    groups = {LABELS[network]: test.network == network for network in (REGULATORY, OTHER, IMPROVE)}
    is_west_in_winter = (test.lon < WEST_OF_LON) & test.month.str[5:].isin(WINTER)
    groups["IMPROVE, West in winter"] = (test.network == IMPROVE) & is_west_in_winter
    groups["IMPROVE, months not delivered"] = is_late(test, monitors.t.max())
    groups |= {"Any, in town": ~is_country(places_of(test)), "Any, in the country": is_country(places_of(test))}
    rows = []
    for group, chosen in groups.items():
        row: dict[str, object] = {"Hidden monitors": group, "Rows": int(chosen.sum())}
        for name, quantiles in predicted.items():
            scores = score_quantiles(test.z[chosen], quantiles[chosen])
            row |= {f"{name}: {key}": scores[key] for key in ("RMSE", "Bias", *["Coverage"] * (name == PRODUCT))}
        rows.append(row)
    print_table(rows, ["Readings are put on the regulatory scale by the offsets learnt from the monitors shown."])


if __name__ == "__main__":
    main()
