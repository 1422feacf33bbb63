"""Forecasts at PM2.5 monitors that no model has seen, as on most of a map. Each origin hides another fifth."""

from dataclasses import replace

from benchmarks.datasets import SITE_FOLDS, hide_sites, read_monitors
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import Trial, monitor_trials


def without_fold(trial: Trial, fold: int) -> Trial:
    return replace(trial, train=hide_sites(trial.train, fold)[0], test=hide_sites(trial.test, fold)[1])


if __name__ == "__main__":
    parser = command_line(__doc__, ["default", "linear", "kriging", "vecchia"])
    parser.add_argument("--origins", type=int, default=6)
    parser.add_argument("--history", type=int, help="months of history to learn from; all by default")
    arguments = parser.parse_args()
    trials = monitor_trials(read_monitors(arguments.data), arguments.origins, arguments.history)
    compare((without_fold(trial, number % SITE_FOLDS) for number, trial in enumerate(trials)), arguments.methods)
