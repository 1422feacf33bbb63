import numpy as np
import pytest

from tasks.modelling.fields import Field
from tasks.settings import GateSettings
from tasks.steps.s6_evaluate.gate import find_bad_scores, find_bad_values


@pytest.mark.parametrize(
    ("cell", "distance_km", "fault"),
    [
        ([90, 250, 700], 10, None),
        ([np.nan] * 3, 600, None),
        ([np.nan] * 3, 10, "not finite"),
        ([5, 4, 6], 10, "crossing"),
        ([-1, 4, 6], 10, "negative"),
        ([1, 9000, 9001], 10, "above 2000"),
    ],
)
def test_values(cell, distance_km, fault):
    field = Field(None, ("2020-09",), np.array([[[1, 2, 3], cell]], float), np.array([[10, distance_km]]))
    found = find_bad_values(field, 500, GateSettings())
    assert [fault in each and "2020-09" in each for each in found] == ([True] if fault else [])


@pytest.mark.parametrize(
    ("trial", "ours", "fault"),
    [
        ("interpolation", {"mae": 1.3}, None),
        ("interpolation", {"mae": 2.0}, "against 1.00 for kriging"),
        ("interpolation", {"mae": 2.0, "sites": 3}, None),
        ("interpolation", {"mae": 2.0, "n": 99}, None),
        ("interpolation", {"mae": 2.0, "n": 100, "sites": 10}, "against 1.00 for kriging"),
        ("interpolation", {"mae": None}, "not finite"),
        ("interpolation", {"coverage": 0.7}, "hold 70%"),
        ("days", {"coverage": 0.51}, "days intervals hold 51%"),
        ("weeks", {"mae": 2.0}, "weeks MAE is 2.00"),
        ("forecast", {"coverage": 0.7}, None),
        ("forecast", {"coverage": 0.3}, "hold 30%"),
    ],
)
def test_scores(trial, ours, fault):
    row = {"trial": trial, "group": "all", "n": 1000, "sites": 50, "mae": 1.0, "coverage": 0.9}
    rows = [row | {"method": "pm25"} | ours, row | {"method": "worse", "mae": 3}, row | {"method": "kriging"}]
    found = find_bad_scores({"interval": 0.9, "rows": rows}, GateSettings())
    assert [fault in each for each in found] == ([True] if fault else [])
