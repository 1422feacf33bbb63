"""What the writer makes, without a browser."""

import pytest

from tasks.files import hash_folder
from tasks.steps.s7_publish.viewer import group_downloads
from tasks.steps.s7_publish.viewer.scorecard import explain_scorecard
from tests.tasks.steps.s7_publish.viewer.editions import score_row, write_bare_edition


def test_the_same_input_gives_the_same_bytes(tmp_path):
    assert hash_folder(write_bare_edition(tmp_path / "a")) == hash_folder(write_bare_edition(tmp_path / "b"))


def test_each_bundled_library_comes_with_its_licence(full_edition):
    libraries = list((full_edition / "viewer" / "vendor").iterdir())
    assert libraries
    assert all((library / "LICENSE").is_file() for library in libraries)


@pytest.mark.parametrize(
    ("mae", "coverage", "words"),
    [(1.5, 0.9, ["25% smaller"]), (2.2, 0.7, ["10% larger", "too narrow"]), (2.0, 0.99, ["the same", "too wide"])],
)
def test_the_scorecard_tells_bad_news_as_plainly_as_good(mae, coverage, words):
    rows = [score_row("inverse_distance", 3.0), score_row("kriging", 2.0), score_row("pm25", mae, coverage)]
    (trial,) = explain_scorecard([*rows, score_row("pm25", 9.0, group="region", level="West")], 0.9)
    assert all(word in verdict for word, verdict in zip(words, trial.verdicts, strict=True))
    assert trial.methods[0] == ("This product", rows[2])
    assert [level for level, _ in trial.breakdowns["Region"]] == ["West"]


def test_every_download_is_listed_once():
    names = ["pm25_monthly.nc", "regions/map.png", "figures/median.png", "geotiff/a.tif", "manifest.json", "new.xyz"]
    assert sorted(name for group in group_downloads(names) for name in group.names) == sorted(names)
