"""Score quantile predictions and print the scores as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from stdk import metrics


def score_quantiles(observed: ArrayLike, predicted: np.ndarray) -> dict[str, float]:
    """Scores of the 5%, 50% and 95% quantiles (m, 3). Interval scores are NaN where the ends are."""
    lower, median, upper = predicted.T
    return {
        "MSPE": metrics.mspe(observed, median),
        "RMSE": metrics.rmse(observed, median),
        "MAE": metrics.mae(observed, median),
        "Bias": float(np.mean(median - np.asarray(observed))),
        "Coverage": metrics.coverage(observed, lower, upper),
        "Width": metrics.width(lower, upper),
        "Interval score": metrics.interval_score(observed, lower, upper),
    }


def print_table(rows: Sequence[Mapping[str, object]], notes: Iterable[str] = ()) -> None:
    """Print one line per row, with a column for every key, and then the notes."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    for cells in (columns, ["---"] * len(columns), *([_cell(row.get(key, "")) for key in columns] for row in rows)):
        print(f"| {' | '.join(cells)} |")
    print("", *notes, sep="\n", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.3f}"
    return str(value)
