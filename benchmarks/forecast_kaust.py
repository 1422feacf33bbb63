"""Forecasts for a KAUST 2022 set that hides its last time steps (sets 7 and 8)."""

from benchmarks.datasets import read_kaust
from benchmarks.forecasting.comparison import command_line, compare
from benchmarks.forecasting.trials import Trial

ROWS = ["default", "linear", "vecchia"]

if __name__ == "__main__":
    parser = command_line(__doc__, ROWS)
    arguments = parser.parse_args()
    train, test = read_kaust(arguments.data)
    if test.t.min() <= train.t.max():
        parser.error(f"{arguments.data} is an interpolation set: its test rows do not come after its training rows")
    compare([Trial(train, test, horizon=int(test.t.max() - train.t.max()))], arguments.methods)
