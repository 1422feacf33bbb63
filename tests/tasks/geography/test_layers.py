import numpy as np
import pytest

from tasks.geography.layers import sample_raster
from tasks.geography.projection import project_km

DENVER, MIAMI, MANHATTAN, NEVADA_DESERT, DEATH_VALLEY = (
    (-104.99, 39.74),
    (-80.2, 25.77),
    (-73.97, 40.77),
    (-116, 38.3),
    (-116.85, 36.3),
)


@pytest.mark.parametrize(
    ("name", "place", "low", "high"),
    [
        ("elevation_km", DENVER, 1.5, 1.7),
        ("elevation_km", MIAMI, -0.05, 0.05),
        ("height_above_terrain_km", DEATH_VALLEY, -1.5, -0.5),
        ("log_population_3km", MANHATTAN, np.log(8000), np.log(40000)),
        ("log_population_30km", NEVADA_DESERT, 0, 0.1),
        ("log_coast_distance", MIAMI, 0, np.log(40)),
        ("log_coast_distance", DENVER, np.log(1000), np.log(1500)),
    ],
)
def test_known_places(name, place, low, high):
    assert low <= sample_raster(name, project_km(*place))[0] <= high


def test_values_are_continuous_and_finite_beyond_the_raster():
    across_denver = project_km(*DENVER) + np.linspace(-30, 30, 6001)[:, None]
    assert 0 < np.abs(np.diff(sample_raster("log_population_3km", across_denver))).max() < 0.03
    assert np.isfinite(sample_raster("elevation_km", [[-9e4, 0], [9e4, 9e4]])).all()
