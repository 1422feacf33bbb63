"""How close grid prediction comes to this machine's rate of multiplying matrices."""

import argparse
import timeit
from pathlib import Path

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from tasks.geography.grid import build_grid
from tasks.geography.projection import project_km
from tasks.modelling.fields import CHUNK_CELLS
from tasks.modelling.interpolator import MonthlyModel, estimate_series

SIDE = 2048


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a release's folder")
    model = MonthlyModel.load(parser.parse_args().release / "model" / "interpolator")
    xy, times = project_km(*build_grid(0.1, ()).centres())[:CHUNK_CELLS], np.unique(model.observations_.t)

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the counter does not see other threads
    with FlopCounterMode(display=False) as counter:
        estimate_series(model, xy, times)
    torch.set_num_threads(threads)
    seconds = min(timeit.repeat(lambda: estimate_series(model, xy, times), number=1, repeat=5))
    matrix = torch.rand(SIDE, SIDE)
    best = 2 * SIDE**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=5))
    ours = counter.get_total_flops() / seconds
    print(f"Prediction: {1e6 * seconds / len(xy) / len(times):.1f} µs a cell-month, {ours / 1e9:.0f} GFLOP/s")
    print(f"A {SIDE} × {SIDE} float32 product: {best / 1e9:.0f} GFLOP/s. Prediction reaches {ours / best:.0%} of it.")


if __name__ == "__main__":
    main()
