"""The checks of the quality gate. They are meant to catch what is broken, and to let near ties pass."""

from itertools import product
from typing import Any

import numpy as np

from tasks.modelling.fields import Field
from tasks.modelling.scores import find_scores_to_judge
from tasks.settings import GateSettings

# Where the baseline's error is tiny, a large ratio is still a tie. Monitors side by side differ by more than this.
TIE_UG_M3 = 0.25
# Forecasts are scored from one origin, where a single smoke episode makes many monitors miss together.
COVERAGE_ALLOWANCE = {"interpolation": 1, "days": 1, "weeks": 1, "forecast": 3}
CELLS_AT_ONCE = 500_000


def find_bad_values(field: Field, max_distance_km: float, settings: GateSettings) -> list[str]:
    faults: dict[str, set[str]] = {}
    for (index, month), first in product(enumerate(field.months), range(0, field.quantiles.shape[1], CELLS_AT_ONCE)):
        cells = slice(first, first + CELLS_AT_ONCE)
        values = field.quantiles[index, cells][field.distance_km[index, cells] <= max_distance_km]
        found = {
            "values that are not finite": not np.isfinite(values).all(),
            "negative values or crossing quantiles": (np.diff(values, axis=1, prepend=0) < 0).any(),
            f"medians above {settings.max_pm25:g} µg/m³": (values[:, 1] > settings.max_pm25).any(),
        }
        for fault in filter(found.__getitem__, found):
            faults.setdefault(fault, set()).add(month)
    return [f"{fault} in {len(months)} month(s), first in {min(months)}" for fault, months in faults.items()]


def find_bad_scores(scorecard: dict[str, Any], settings: GateSettings) -> list[str]:
    failures = []
    for trial, allowance in COVERAGE_ALLOWANCE.items():
        rows = find_scores_to_judge(scorecard, trial, settings.min_sites)
        if not rows:
            continue
        ours = rows.pop("pm25")
        if ours["mae"] is None:
            failures.append(f"{trial} of held-out data gave values that are not finite")
            continue
        for name, baseline in sorted(rows.items(), key=lambda item: item[1]["mae"])[:1]:
            if ours["mae"] > settings.max_error_ratio * baseline["mae"] + TIE_UG_M3:
                failures.append(f"{trial} MAE is {ours['mae']:.2f} µg/m³, against {baseline['mae']:.2f} for {name}")
        if abs(ours["coverage"] - scorecard["interval"]) > allowance * settings.max_coverage_gap:
            failures.append(
                f"{trial} intervals hold {ours['coverage']:.0%} of held-out values, not {scorecard['interval']:.0%}"
            )
    return failures
