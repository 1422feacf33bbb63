"""The paper's forecast table for its simulation: the last five steps, from all before them."""

from benchmarks.datasets import read_simulation, split_rows
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import PAPER_LEADS, Trial

ROWS = ["default", "lstm", "linear", "paper-convlstm", "paper-lstm", "vecchia", "arima", "persistence"]

if __name__ == "__main__":
    arguments = command_line(__doc__, ROWS, places=100).parse_args()
    table = read_simulation(arguments.data)
    trial = Trial(*split_rows(table, table.t > table.t.max() - PAPER_LEADS), horizon=PAPER_LEADS)
    compare([trial], arguments.methods, arguments.places)
