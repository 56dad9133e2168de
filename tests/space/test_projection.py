import numpy as np
import pyproj
import pytest

from cpuedsl.space.projection import Projection, unwrap

# West, east, south, north, and the largest share by which a short distance may be stretched.
DOMAINS = {
    "a coast": (-131, -124, 48, 55, 0.002),
    "the date line and the equator": (165, 200, -15, 10, 0.03),
    "Greenwich": (-20, 12, 40, 65, 0.02),
    "the Pacific": (120, 285, -45, 50, 0.45),
    "round Antarctica": (-180, 180, -50, -32, 0.21),
    "the Arctic": (-180, 180, 70, 89, 0.03),
    "the tropics": (-180, 180, -20, 20, 1.1),
}


def positions(name, count=500):
    west, east, south, north, _ = DOMAINS[name]
    rng = np.random.default_rng(1)
    lon = np.round(rng.uniform(west, east, count), 3)
    return (lon + 180) % 360 - 180, np.round(rng.uniform(south, north, count), 3)


@pytest.mark.parametrize("name", DOMAINS)
def test_short_distances_are_near_geodesic_ones(name):
    lon, lat = positions(name)
    bearings = np.random.default_rng(2).uniform(0, 360, len(lon))
    lon2, lat2, _ = pyproj.Geod(ellps="WGS84").fwd(lon, lat, bearings, np.full(len(lon), 20_000))
    projection = Projection.around(lon, lat)
    km = np.linalg.norm(projection.forward(lon, lat) - projection.forward(lon2, lat2), axis=1)
    assert np.abs(km / 20 - 1).max() < DOMAINS[name][-1]


def test_x_is_east_and_y_is_north_across_the_date_line():
    lon, lat = np.array([179.0, -179, 180, -180]), np.array([0.0, 0, -1, 1])
    expected = [[-111.319, 0], [111.319, 0], [0, -110.574], [0, 110.574]]  # a degree at the equator
    np.testing.assert_allclose(Projection.around(lon, lat).forward(lon, lat), expected, atol=1e-3)


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("west", [-180, 0, -360])
def test_positions_come_back_as_they_were_written(name, west):
    lon, lat = positions(name)
    lon = (lon - west) % 360 + west
    projection = Projection.around(lon, lat)
    np.testing.assert_allclose(projection.inverse(projection.forward(lon, lat)), [lon, lat], atol=1e-7)


@pytest.mark.parametrize("name", DOMAINS)
def test_order_repeats_and_convention_change_nothing(name):
    lon, lat = positions(name)
    rows = np.random.default_rng(3).permutation(np.r_[np.arange(len(lon)), np.zeros(900, int)])
    other = Projection.around(lon[rows] % 360, lat[rows])
    np.testing.assert_allclose(other.forward(lon % 360, lat), Projection.around(lon, lat).forward(lon, lat), atol=1e-9)


def test_one_place_is_its_own_centre():
    lon, lat = np.array([-70.5]), np.array([-33.25])
    np.testing.assert_allclose(Projection.around(lon, lat).forward(lon, lat), [[0, 0]], atol=1e-9)


def test_unwrap_is_continuous_about_the_centre():
    assert unwrap(np.array([170, -170, 190]), 180).tolist() == [170, 190, 190]
    assert unwrap(np.array([350, 10]), 0).tolist() == [-10, 10]
    assert unwrap(np.array([170, -170]), -175).tolist() == [-190, -170]
