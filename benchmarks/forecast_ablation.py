"""What each part of the default forecaster adds on PM2.5, over several origins half a year apart."""

from benchmarks.datasets import read_monitors
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import monitor_trials

if __name__ == "__main__":
    parser = command_line(__doc__, ["default", "lstm", "linear", "seasonal"])
    parser.add_argument("--origins", type=int, default=6)
    parser.add_argument("--history", type=int, help="months of history to learn from; all by default")
    arguments = parser.parse_args()
    compare(monitor_trials(read_monitors(arguments.data), arguments.origins, arguments.history), arguments.methods)
