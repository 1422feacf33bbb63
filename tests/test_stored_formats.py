"""Part of a synthetic release, as format 1 stored it. It is never made again: later code must still read it."""

from pathlib import Path

import numpy as np
import pandas as pd

from flows.cli import main
from tasks.query import query

STORED = Path(__file__).with_name("stored")
VALUES = ["pm25_lower", "pm25", "pm25_upper"]


def test_format_1_models_give_the_values_that_were_published():
    published = pd.read_csv(STORED / "format_1_grid_values.csv")
    answers = query(published[["lon", "lat", "month"]], release=STORED / "format_1")
    np.testing.assert_allclose(answers[VALUES], published[VALUES], atol=2e-3)
    assert set(answers["kind"]) == {"estimate", "forecast"}


def test_a_format_1_scorecard_shows(capsys):
    assert main(["evaluate", "--release", str(STORED / "format_1")]) == 0
    assert "kriging" in capsys.readouterr().out
