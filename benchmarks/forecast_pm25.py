"""The product's forecast of PM2.5 at every lead, from origins half a year apart, beside the seasonal level.

Each origin hides another fifth of the monitors, which stand for unmonitored places.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.datasets import SITE_FOLDS, SMOKY_PM25, WEST_OF_LON, add_monitors_arguments, hide_sites, read_monitors
from benchmarks.forecasting.methods import METHODS
from benchmarks.forecasting.trials import Trial, monitor_trials
from benchmarks.tables import print_table, score_quantiles

RECORD_MONTHS, STEADY_SHARE = 36, 30 / 36
FIRE_MONTHS = ("07", "08", "09", "10")
STEADY, NEW, UNMONITORED = "Steady monitors", "New or patchy monitors", "Unmonitored places"


def forecast_origin(trial: Trial, fold: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The test rows with their kind of place, our quantiles, and the baseline's."""
    trial = replace(trial, train=hide_sites(trial.train, fold)[0])
    test, recent = trial.test, trial.train[trial.train.t > trial.train.t.max() - RECORD_MONTHS]
    share = test.site_id.map(recent.site_id.value_counts()).fillna(0) / recent.t.nunique()
    ours, own_level, kriged = (METHODS[name].forecast(trial, test) for name in ("product", "seasonal", "kriging"))
    has_level = np.isfinite(own_level[:, 1])
    kind = np.select([~has_level, share >= STEADY_SHARE], [UNMONITORED, STEADY], NEW)
    return test.assign(kind=kind, lead=trial.leads(test)), ours, np.where(has_level[:, None], own_level, kriged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--origins", type=int, default=6)
    args = parser.parse_args()
    trials = monitor_trials(read_monitors(args.site_months, args.months), args.origins)
    tests, *parts = zip(*(forecast_origin(each, at % SITE_FOLDS) for at, each in enumerate(trials)), strict=True)
    test, (ours, baseline) = pd.concat(tests, ignore_index=True), map(np.vstack, parts)

    is_steady, is_fire_season = test.kind == STEADY, (test.lon < WEST_OF_LON) & test.month.str[5:].isin(FIRE_MONTHS)
    groups = {kind: test.kind == kind for kind in (STEADY, NEW, UNMONITORED)}
    groups |= {f"Steady, lead {lead}": is_steady & (test.lead == lead) for lead in np.unique(test.lead)}
    groups["Steady, West from July to October"] = is_steady & is_fire_season
    groups["Steady, all the rest"] = is_steady & ~is_fire_season
    groups[f"Steady, above {SMOKY_PM25} µg/m³"] = is_steady & (test.z > SMOKY_PM25)
    rows = []
    for group, chosen in groups.items():
        if chosen.any():
            own, other = (score_quantiles(test.z[chosen], each[chosen]) for each in (ours, baseline))
            pairs = {
                key: f"{own[key]:.3f} ({other[key]:.3f})"
                for key in ("RMSE", "MAE", "Bias", "Coverage", "Interval score")
            }
            rows.append(
                {"Rows": group, "Count": chosen.sum(), **{k: v.replace(" (nan)", "") for k, v in pairs.items()}}
            )
    print_table(rows, ["In brackets, the seasonal level; kriged, and without an interval, at unmonitored places."])


if __name__ == "__main__":
    main()
