import numpy as np
from numpy.testing import assert_allclose

from stdk import DeepKriging, SpaceTimeMatern
from stdk.bases import spatial_bases, temporal_bases, wendland


def test_the_papers_bases_and_layers():
    design = DeepKriging.paper().design
    assert_allclose(wendland(np.array([0, 0.5, 1, 2])), [1, 20.75 / 192, 0, 0])
    in_space, in_time = (
        spatial_bases(np.zeros((1, 2)), design.spatial_knots),
        temporal_bases(np.zeros(1), design.temporal_knots),
    )
    assert (in_space.shape[1], in_time.shape[1], len(design.hidden) + 1) == (25 + 81 + 144, 10 + 15 + 45 + 112, 13)
    assert_allclose(in_space[0, :4], wendland(np.arange(4) / 2.5))
    assert_allclose(in_time[0, :2], [1, np.exp(-0.5)])


def test_draws_have_the_stated_covariance():
    process = SpaceTimeMatern(2, space_range=1, space_smoothness=0.5, time_decay=3, time_smoothness=1, interaction=1)
    expected = [2, 2 / 4, 2 * np.exp(-1), 2 / 4 * np.exp(-1 / 2)]
    assert_allclose(process.covariance([0, 0, 1, 1], [0, 1, 0, 1]), expected)
    draws = np.array([process.simulate([[0, 0], [1, 0]], [0, 1], seed).ravel() for seed in range(1500)])
    assert_allclose(np.cov(draws.T)[0], expected, atol=0.15)
