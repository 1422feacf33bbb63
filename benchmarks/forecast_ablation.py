"""What each part of the default forecaster adds on PM2.5, over several origins half a year apart."""

from dataclasses import replace

from benchmarks.datasets import read_monitors
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import Trial, monitor_trials


def at_reporting_monitors(trial: Trial) -> Trial:
    reporting = trial.train.site_id[trial.train.t == trial.train.t.max()]
    return replace(trial, test=trial.test[trial.test.site_id.isin(reporting)])


if __name__ == "__main__":
    parser = command_line(__doc__, ["product", "product-lstm", "linear", "seasonal"])
    parser.add_argument("--origins", type=int, default=6)
    parser.add_argument("--history", type=int, help="months of history to learn from; all by default")
    arguments = parser.parse_args()
    trials = monitor_trials(read_monitors(arguments.data), arguments.origins, arguments.history)
    compare(map(at_reporting_monitors, trials), arguments.methods)
