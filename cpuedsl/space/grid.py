"""The default grid of an index: the cells that were ever fished, with their true areas."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cpuedsl.arrays import Floats
from cpuedsl.problems import Span, error
from cpuedsl.space.projection import continuous, convention, wrap

EARTH_RADIUS = 6371.0072  # km, of the sphere with the Earth's area
_KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180
_OFF_LATTICE = 0.02  # of a cell: twelfths of a degree come rounded, and a survey's grid may have been reprojected


@dataclass(frozen=True, eq=False)
class Cells:
    """Square cells: centres and `size` in the units of the positions, areas in km².

    `on_lattice` says that each cell is centred on the positions in it.
    """

    x: Floats
    y: Floats
    area: Floats
    size: float
    on_lattice: bool


def fished_cells(x: Floats, y: Floats, degrees: bool, size: float | None = None, span: Span | None = None) -> Cells:
    """The cells that hold a position, from west to east and then from south to north.

    Without a `size`, it is that of the positions' lattice, or else a round one near a fiftieth of the domain's length.
    Off a lattice, cells have their edges at multiples of the size, and hold their west and south edges.
    """
    places = _places(x, y, degrees)
    if size is None:
        size = _default_size(places, degrees)
    elif not np.abs(places).max() * 1e-12 < size < (180 if degrees else np.inf):
        raise error(
            f"cells can't be {size:g} {'degrees' if degrees else 'km'} wide",
            span,
            help=f"their size is in the units of the `space` statement: try `cells {_default_size(places, degrees):g}`",
        )
    on_lattice = _lies_on(places, size)
    first = places.min(axis=0) if on_lattice else np.full(2, size / 2)
    centres = np.round(first + size * _distinct(np.floor((places - first) / size + 0.5 + 1e-7)), 9)
    if not degrees:
        return Cells(centres[:, 0], centres[:, 1], np.full(len(centres), float(size) ** 2), float(size), on_lattice)
    lon, lat = centres[:, 0], centres[:, 1]
    lat = np.where(np.abs(lat) > 90, lat - np.sign(lat) * size, lat)  # a position at the pole itself
    south, north = np.radians(np.clip([lat - size / 2, lat + size / 2], -90, 90))
    area = EARTH_RADIUS**2 * np.radians(size) * (np.sin(north) - np.sin(south))
    return Cells(wrap(lon, convention(np.asarray(x, float))), lat, area, float(size), on_lattice)


def lattice_size(x: Floats, y: Floats, degrees: bool) -> float | None:
    """The spacing of the square lattice that the positions lie on. None if there is none, or it is mere rounding."""
    return _lattice(_places(x, y, degrees), degrees)


def _places(x: Floats, y: Floats, degrees: bool) -> Floats:
    x = np.asarray(x, float)
    return _distinct(np.column_stack([continuous(x) if degrees else x, np.asarray(y, float)]))


def _distinct(pairs: Floats) -> Floats:
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    return pairs[np.append(True, (pairs[1:] != pairs[:-1]).any(axis=1))]


def _default_size(places: Floats, degrees: bool) -> float:
    width, height = np.ptp(places, axis=0)
    if degrees:
        width *= np.cos(np.radians(places[:, 1].min() + height / 2))
    length = max(width, height)
    lattice = _lattice(places, degrees)
    if lattice and (length / lattice <= 50 or (length / lattice <= 400 and _km(lattice, degrees) >= 2)):
        return lattice
    if length < 1e-6:
        return 1.0
    power = int(np.floor(np.log10(length / 50)))
    sizes = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(sizes, key=lambda size: abs(np.log(size * 50 / length)))


def _km(size: float, degrees: bool) -> float:
    return size * _KM_PER_DEGREE if degrees else size


def _lattice(places: Floats, degrees: bool) -> float | None:
    gaps = np.concatenate([np.diff(np.sort(axis)) for axis in places.T])
    extent = np.ptp(places, axis=0).max()
    neighbours = np.median(KDTree(places[:2000]).query(places[:2000], k=2)[0][:, 1])
    wide = gaps[gaps > max(_OFF_LATTICE * neighbours, 1e-5 * extent, 1e-7)]
    if len(wide) == 0:
        return None
    for parts in range(1, 5):  # no two positions need be neighbours on the lattice
        size = float(gaps.sum() / np.round(gaps * parts / wide.min()).sum())
        for tidy in (float(f"{size:.3g}"), 1 / max(round(1 / size), 1), float(f"{size:.8g}")):
            if abs(tidy / size - 1) < 1e-3 and _lies_on(places, tidy):
                coarse = extent / tidy <= 100 or (degrees and tidy >= 0.5)
                return tidy if coarse or _filled(places, tidy) else None
    return None


def _lies_on(places: Floats, size: float) -> bool:
    steps = (places - places.min(axis=0)) / size
    return bool(np.abs(steps - np.round(steps)).max() < _OFF_LATTICE)


def _filled(places: Floats, size: float) -> bool:
    """Whether most places have two neighbours on the lattice. Positions that were only rounded lie far apart on it."""
    places = _distinct(np.round((places - places.min(axis=0)) / size))
    distance = KDTree(places).query(places[:: len(places) // 2000 + 1], k=3)[0]
    return bool(np.mean(distance[:, 2] < 1.5) > 0.5)
