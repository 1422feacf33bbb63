import numpy as np
import pytest

from stdk.forecasting.inputs import WINDOW_STEPS, SiteRecords, TimeGrid
from stdk.forecasting.lattice import Lattice, PastField

SITES = np.array([[0.0, 0], [10, 0], [0, 10], [100, 100], [90, 100]])
TOWN = np.array([[50.0, 50]])


@pytest.mark.parametrize("stretch", [(1, 1), (5000, 300), (1, 0)], ids=["square", "oblong", "line"])
def test_a_plane_is_read_exactly_at_every_site(stretch):
    sites = np.random.default_rng(0).random((200, 2)) * stretch
    lattice = Lattice.around(sites)
    np.testing.assert_allclose(lattice.interpolation_matrix(sites) @ lattice.nodes(), sites, atol=1e-5 * max(stretch))


def test_smoothing_follows_the_weighted_nodes():
    lattice = Lattice(0, 0, 1, rows=1, columns=3)
    smooth = lattice.smooth(np.array([[4.0], [100], [4]]), np.array([1.0, 0, 1]), sigma_nodes=1)
    np.testing.assert_allclose(smooth, 4)


def read_past(series, steps, period=12):
    """The past of a town far from any site, in a field that is 0 everywhere else."""
    lattice, zeros = Lattice.around(SITES), np.zeros((len(SITES), len(steps)), np.float32)
    nodes = np.zeros((len(lattice.nodes()), len(steps)), np.float32)
    history = PastField.from_records(
        lattice, TimeGrid(steps, steps, period), nodes, SiteRecords(SITES, zeros, zeros, zeros)
    )
    recent = series[None, -WINDOW_STEPS:]
    return history.at(TOWN, recent, np.ones_like(recent)).series[0]


@pytest.mark.parametrize(
    ("period", "missing"), [(12, []), (12, [7, 20, 41]), (4, []), (7, [])], ids=["months", "gaps", "quarters", "days"]
)
def test_a_place_keeps_a_season_that_the_lattice_lacks(period, missing):
    steps = np.setdiff1d(np.arange(48), missing)
    series = 2 + np.cos(2 * np.pi * steps / period)
    np.testing.assert_allclose(read_past(series, steps, period), series, atol=1e-4)


def test_one_recent_extreme_is_not_written_into_earlier_years():
    series = 2 + 0.05 * np.random.default_rng(0).standard_normal(48)
    series[43] = 6
    np.testing.assert_allclose(read_past(series, np.arange(48))[:-WINDOW_STEPS], 2, atol=0.15)


@pytest.mark.parametrize("period", [None, 52])
def test_without_a_whole_period_in_view_only_the_level_is_carried_back(period):
    series = np.linspace(0, 4.7, 48)
    earlier = read_past(series, np.arange(48), period)[:-WINDOW_STEPS]
    np.testing.assert_allclose(earlier, np.median(series[-WINDOW_STEPS:]))
