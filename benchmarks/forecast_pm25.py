"""The paper's forecast table for PM2.5: the last five months of a site-month table, from all before them."""

from benchmarks.datasets import read_monitors
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import monitor_trials

ROWS = ["default", "paper-convlstm", "paper-lstm", "vecchia", "arima", "seasonal"]

if __name__ == "__main__":
    arguments = command_line(__doc__, ROWS, places=20).parse_args()
    compare(monitor_trials(read_monitors(arguments.data), origins=1), arguments.methods, arguments.places)
