"""What format 2 stored, from synthetic data. It is never made again: later code must still give its answers.

`format_2_workspace` is a national backfill of two months from every network, without the older month and the bulky
products, and with the folder cut from its source's path. `format_2_answers` holds rows to ask, and what each command
answered. `format_2_models` holds the library's saved models, with their answers.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from stdk import QLSTM, DeepKriging, ErrorModel, QConvLSTM
from tasks.files import read_json
from tasks.store.workspace import FORMAT_VERSION, Workspace

STORED = Path(__file__).with_name("stored")
WORKSPACE, ANSWERS, MODELS = (STORED / f"format_2_{name}" for name in ("workspace", "answers", "models"))
GIVEN = read_json(MODELS / "answers.json")
XY = np.array(GIVEN["xy"])
TOLERANCE = 0.01
POLYGONS = ["regions", "--polygons", ANSWERS / "regions_rows.csv", "--crs", "EPSG:4326"]
DRAWS = ["--above", 9, "--draws", 3, "--seed", 1]
COMMANDS = {
    "query": ["query", "--points", ANSWERS / "query_rows.csv"],
    **{f"regions_{by}": [*POLYGONS, "--by", by] for by in ("month", "year")},
    **{
        f"exposure_{place}": ["exposure", "--points", ANSWERS / f"exposure_{place}_rows.csv", *DRAWS]
        for place in ("point", "zip", "tract", "county")
    },
}


def largest_change(name, folder, workspace=WORKSPACE):
    """In any number. Later versions may add columns, but the text of the old ones must be the same."""
    assert main([*map(str, COMMANDS[name]), "--workspace", str(workspace), "--out", str(folder / "out.csv")]) == 0
    given = pd.read_csv(ANSWERS / f"{name}.csv")
    answers, numbers = pd.read_csv(folder / "out.csv")[given.columns], given.select_dtypes("number").columns
    pd.testing.assert_frame_equal(answers.drop(columns=numbers), given.drop(columns=numbers))
    return np.abs(answers[numbers].to_numpy() - given[numbers].to_numpy()).max()


def height(xy):
    return np.sin(3 * xy[:, :1])


@pytest.mark.parametrize("name", COMMANDS)
def test_a_workspace_answers_as_it_did(name, tmp_path):
    assert largest_change(name, tmp_path) < TOLERANCE


@pytest.mark.parametrize(
    ("constant", "value", "name"),
    [
        ("stdk.kriging.neighbours.KERNEL_RADII", {"near": 0.5, "middle": 2.5, "far": 8.0}, "query"),
        ("stdk.forecasting.linear.SMOOTHING_NODES", (8.0, 1.0), "query"),
        ("stdk.copula.correlation.NEAREST_SITES", 1, "regions_month"),
        ("stdk.copula.correlation.EXPONENTIAL_RANGES", (30.0, 30.0, 30.0, 30.0), "exposure_county"),
        ("stdk.copula.covariance.FOURIER_FEATURES", 15, "exposure_zip"),
    ],
)
def test_those_answers_would_show_a_changed_evaluation(constant, value, name, monkeypatch, tmp_path):
    monkeypatch.setattr(constant, value)
    assert largest_change(name, tmp_path) > TOLERANCE


def test_large_products_give_those_answers_too(monkeypatch, tmp_path):
    monkeypatch.setattr("stdk.arrays.LARGE_PRODUCT", 1)
    assert largest_change("query", tmp_path) < TOLERANCE


def test_a_workspace_opens_for_writing_and_shows_its_scores(tmp_path, capsys):
    workspace = Workspace.create(shutil.copytree(WORKSPACE, tmp_path / "workspace"))
    assert read_json(workspace.root / "workspace.json") == {"format_version": FORMAT_VERSION}
    assert largest_change("query", tmp_path, workspace.root) < TOLERANCE
    assert main(["evaluate", "--workspace", str(workspace.root)]) == 0
    assert {"kriging", "1998-08/r1", "long_range", "improve"} <= set(capsys.readouterr().out.split())


def test_evaluate_gives_the_stored_parameters_and_the_scores_even_without_the_model(tmp_path, capsys, caplog):
    release = shutil.copytree(WORKSPACE / "releases" / "1998-09" / "r1", tmp_path / "release")
    assert main(["evaluate", "--release", str(release), "--json"]) == 0
    model, stored = json.loads(capsys.readouterr().out)["model"], read_json(release / "manifest.json")["networks"]
    offset = stored["improve"]["offset"] * (model["median"] + 2)
    assert model["instruments"]["improve"]["offset"] == pytest.approx(offset)
    assert model["shrinkage"] == pytest.approx({"new_place": 0.2016, "site": 1}, abs=1e-4)
    shutil.rmtree(release / "model")
    assert main(["evaluate", "--release", str(release), "--json"]) == 0
    shown = capsys.readouterr()
    assert json.loads(shown.out)["rows"] and "parameters are left out" in shown.err + caplog.text


@pytest.mark.parametrize("name", ["long_records", "short_records", "paper"])
def test_an_interpolator_keeps_its_answers_when_it_is_saved_again(name, tmp_path):
    DeepKriging.load(MODELS / name).save(tmp_path)
    predicted = DeepKriging.load(tmp_path).predict_series(XY, GIVEN["times"], height(XY))
    np.testing.assert_allclose(predicted, GIVEN[name], atol=TOLERANCE)


@pytest.mark.parametrize("kind", [QConvLSTM, QLSTM])
@pytest.mark.parametrize("configuration", ["pooled", "per_place"])
def test_a_forecaster_keeps_its_answers_when_it_is_saved_again(kind, configuration, tmp_path):
    name, model = f"{kind.__name__}_{configuration}", DeepKriging.load(MODELS / "long_records")
    kind.load(MODELS / name, model).save(tmp_path)
    np.testing.assert_allclose(kind.load(tmp_path, model).predict(XY, height), GIVEN[name], atol=TOLERANCE)


def test_an_error_model_keeps_its_means_and_draws_when_it_is_saved_again(tmp_path):
    ErrorModel.load(MODELS / "errors").save(tmp_path)
    errors = ErrorModel.load(tmp_path)
    rows = np.repeat(XY, 4, axis=0), np.tile(GIVEN["times"], 4), np.reshape(GIVEN["long_records"], (-1, 3))
    means = errors.mean(*rows, groups=np.arange(16) // 8)
    summaries = [means.expected, means.quantile(0.05), means.quantile(0.95), means.probability_above(3.5)]
    np.testing.assert_allclose(summaries, GIVEN["means"], atol=1e-3)
    np.testing.assert_allclose(errors.draw(*rows, n=2, seed=1), GIVEN["draws"], atol=1e-3)
