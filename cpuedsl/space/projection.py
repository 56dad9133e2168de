"""Degrees to km and back, by the azimuthal equidistant projection around the data's own centre."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpuedsl.arrays import Floats

_DECIMALS = 9  # of a degree: enough to keep any position, few enough to forget which convention it was written in


@dataclass(frozen=True)
class Projection:
    """The centre, in degrees, and the data's convention: their longitudes run from `west` to `west + 360`.

    Distances and bearings from the centre are exact on the WGS84 ellipsoid; x points east there, and y north.
    """

    lon: float
    lat: float
    west: float

    @classmethod
    def around(cls, lon: Floats, lat: Floats) -> "Projection":
        """The projection for these positions, which must be finite."""
        lon, lat = np.asarray(lon, float), np.asarray(lat, float)
        centre_lon, centre_lat = _centre(continuous(lon), lat)
        west = convention(lon)
        return cls(float(wrap(centre_lon, west)), centre_lat, west)

    def forward(self, lon: Floats, lat: Floats) -> Floats:
        """Positions in km, one a row."""
        lon, lat = _canonical(lon), np.asarray(lat, float)
        bearing, _, metres = _ellipsoid().inv(*self._centres(len(lon)), lon, lat)
        bearing = np.radians(bearing)
        return np.column_stack([metres * np.sin(bearing), metres * np.cos(bearing)]) / 1000

    def inverse(self, xy: Floats) -> tuple[Floats, Floats]:
        """Longitudes, in the data's convention, and latitudes."""
        x, y = np.asarray(xy, float).reshape(-1, 2).T
        lon, lat, _ = _ellipsoid().fwd(*self._centres(len(x)), np.degrees(np.arctan2(x, y)), 1000 * np.hypot(x, y))
        return wrap(lon, self.west), np.asarray(lat)

    def _centres(self, count: int) -> tuple[Floats, Floats]:
        return np.full(count, _canonical(self.lon)), np.full(count, self.lat)


def unwrap(lon: Floats, centre: float) -> Floats:
    """The same longitudes within 180 degrees of `centre`, so that a map around it has no break."""
    lon = np.asarray(lon, float)
    return lon - 360 * np.floor((lon - centre + 180) / 360)


def wrap(lon: Floats | float, west: float) -> Floats:
    """The same longitudes from `west` to `west + 360`."""
    return np.round(unwrap(np.round(lon, _DECIMALS), west + 180), _DECIMALS)


def convention(lon: Floats) -> float:
    """Where the range that these longitudes are written in starts: -180, 0, or -360 for degrees west throughout."""
    if lon.max() > 180 or (lon.min() >= 0 and lon.max() > 135):  # either fits the latter; 0..360 has no break near it
        return 0.0
    return -360.0 if lon.min() < -180 and lon.max() <= 0 else -180.0


def continuous(lon: Floats) -> Floats:
    """The same longitudes on the shortest arc that holds them all, whichever convention they came in."""
    lon = _canonical(lon)
    meridians = np.unique(lon)
    gaps = np.round(np.diff(meridians, prepend=meridians[-1] - 360), 6)
    return np.where(lon < meridians[np.argmax(gaps)], lon + 360, lon)


def _canonical(lon: Floats | float) -> Floats:
    return wrap(lon, -180)


def _ellipsoid() -> Any:
    import pyproj  # only data in degrees pay for the import

    return pyproj.Geod(ellps="WGS84")


def _centre(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The middle of the data's extent or, for a domain that spans an ocean, the centre that stretches it least.

    At an angle c from the centre, lengths across the line of sight are stretched by c / sin c. For a band that goes
    round the globe the best centre is at or near a pole, far from the middle of its extent.
    """
    middle = np.round([(lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2], 6)
    if np.ptp(lon) <= 90:
        return float(middle[0]), float(middle[1])
    squares = np.unique(np.floor(lon / 2) + 1j * np.floor(lat / 2))
    places = _directions(2 * squares.real + 1, 2 * squares.imag + 1)
    lons, lats = np.meshgrid(np.arange(-180, 180, 5.0), np.arange(-90, 91, 5.0))
    lons, lats = np.append(middle[0], lons), np.append(middle[1], lats)
    places = places[:: len(places) // 1500 + 1]
    angle = np.arccos(np.clip(_directions(lons, lats) @ places.T, -1 + 1e-9, 1 - 1e-9))
    stretch = np.mean((angle / np.sin(angle) - 1) ** 2, axis=1)
    best = np.argmax(stretch <= stretch.min() * (1 + 1e-9))
    return float(lons[best]), float(lats[best])


def _directions(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
