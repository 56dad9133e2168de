import numpy as np
import pyproj
import pytest

from cpuedsl.problems import CpueError
from cpuedsl.space.grid import fished_cells, lattice_size


def lattice(xs, ys):
    return tuple(axis.ravel().astype(float) for axis in np.meshgrid(xs, ys, indexing="ij"))


def scattered(count, west, east, south, north):
    rng = np.random.default_rng(1)
    return rng.uniform(west, east, count), rng.uniform(south, north, count)


def test_cells_over_the_globe_add_up_to_its_area():
    cells = fished_cells(*lattice(np.arange(2.5, 360, 5), np.arange(-87.5, 90, 5)), True, None)
    assert (cells.size, cells.on_lattice, len(cells.x)) == (5, True, 72 * 36)
    assert cells.area.sum() == pytest.approx(510_065_622, rel=1e-6)


@pytest.mark.parametrize("lat", [-60.5, 0.5, 35.5])
def test_areas_are_those_of_geodesic_polygons(lat):
    metres, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter([0, 1, 1, 0], lat + np.array([-0.5, -0.5, 0.5, 0.5]))
    assert fished_cells(np.array([0.5]), np.array([lat]), True, 1).area == pytest.approx([metres / 1e6], rel=0.006)


@pytest.mark.parametrize(
    ("xs", "ys", "degrees", "size"),
    [
        (np.arange(140, 220, 5), np.arange(-20, 20, 5), True, 5),
        (np.arange(120.5, 280), np.arange(-3.5, 4), True, 1),
        ([10, 20, 35], [0, 25], True, 5),
        (np.round(np.arange(60) / 12 - 3, 4), np.round(np.arange(30) / 12 + 50, 4), True, 1 / 12),
        (np.round(np.arange(150) / 10, 1), np.round(np.arange(9) / 10 + 50, 1), True, 0.1),
        (733.98518 + 2 * np.arange(120), 5346.33422 + 2 * np.arange(9), False, 2),
        (111.195 * np.arange(40), [7], False, 111.195),
    ],
)
def test_cells_are_centred_on_a_lattice(xs, ys, degrees, size):
    x, y = lattice(xs, ys)
    cells = fished_cells(np.tile(x, 2), np.tile(y, 2), degrees, None)
    assert cells.on_lattice
    assert cells.size == lattice_size(x, y, degrees) == pytest.approx(size, rel=1e-9)
    np.testing.assert_allclose([cells.x, cells.y], [x, y], atol=1e-4)


@pytest.mark.parametrize(("decimals", "count"), [(12, 3000), (2, 3000), (2, 200_000), (1, 1000)])
@pytest.mark.parametrize(("length", "size"), [(45, 1), (22, 0.5)])
def test_rounding_is_no_lattice(decimals, count, length, size):
    x, y = np.round(scattered(count, 0, length, -10, 10), decimals)
    cells = fished_cells(x, y, True, None)
    assert lattice_size(x, y, True) is None
    assert (cells.size, cells.on_lattice) == (size, False)
    centres = {(size * (a // size + 0.5), size * (b // size + 0.5)) for a, b in zip(x, y, strict=True)}
    assert set(zip(cells.x, cells.y, strict=True)) == centres


def test_a_slightly_uneven_lattice_is_one_all_the_same():
    x, y = np.add(lattice(2 * np.arange(90), 2 * np.arange(70)), scattered(6300, 0, 0.02, 0, 0.02))
    assert lattice_size(x, y, False) == 2


def test_dense_rounded_positions_do_not_give_tiny_cells():
    assert fished_cells(*np.round(scattered(50_000, 0, 2.5, 0, 2), 2), True, None).size == 0.05


@pytest.mark.parametrize("west", [160, -20])
@pytest.mark.parametrize("size", [None, 0.1, 7])
@pytest.mark.parametrize("decimals", [0, 1, 5])
def test_either_convention_gives_the_same_cells(west, size, decimals):
    x, y = np.round(scattered(2000, west, west + 45, -10, 10), decimals)
    signed, eastward = fished_cells((x + 180) % 360 - 180, y, True, size), fished_cells(x % 360, y, True, size)
    assert -180 <= signed.x.min() < 0 <= eastward.x.min()
    np.testing.assert_allclose([signed.x % 360, signed.y, signed.area], [eastward.x, eastward.y, eastward.area])


def test_both_names_of_the_date_line_are_one_cell():
    assert len(fished_cells(np.array([175.0, 180, -180, -175]), np.zeros(4), True, None).x) == 3


def test_a_size_of_the_users_gathers_the_lattice():
    cells = fished_cells(*lattice(np.arange(10, 20), np.arange(-5, 0)), False, 5)
    assert (cells.x.tolist(), cells.y.tolist(), cells.area.tolist()) == ([12.5, 17.5], [-2.5, -2.5], [25, 25])
    assert not cells.on_lattice


@pytest.mark.parametrize("size", [0, -1, 500])
def test_an_impossible_size_is_refused(size):
    with pytest.raises(CpueError, match="degrees wide"):
        fished_cells(*scattered(50, 0, 45, 0, 9), True, size)
