"""How positions, in the units of the `space` statement, lie on a map: in degrees, around a pole, or in km."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpuedsl.arrays import Floats
from cpuedsl.output.figures.canvas import number
from cpuedsl.output.figures.coast import shores
from cpuedsl.space.projection import continuous, unwrap

Move = Callable[[Floats], Floats]  # of points, one a row


@dataclass(frozen=True)
class View:
    """`box` is the left, bottom, right and top of the map, and `stretch` the length of a unit up over a unit across."""

    to_map: Move
    to_space: Move
    box: Floats
    stretch: float
    degrees: bool  # whether the map's axes are longitude and latitude
    pole: int = 0  # 1 or -1 for a view from above the north or the south pole

    @property
    def shape(self) -> float:
        """Height over width."""
        return float(self.stretch * (self.box[3] - self.box[1]) / (self.box[2] - self.box[0]))

    @property
    def coastal(self) -> bool:
        return self.degrees or bool(self.pole)

    @property
    def titles(self) -> tuple[str, str]:
        return ("Longitude", "Latitude") if self.degrees else ("x (km)", "y (km)")

    def land(self) -> list[Floats]:
        if self.pole:
            edge = self.pole * max(90 - 1.42 * self.box[2], -40)
            found = shores(-180, 180, *sorted((edge, 90 * self.pole)))
            return [self.to_map(corners) for corners in found]
        return list(shores(*self.box[[0, 2, 1, 3]])) if self.degrees else []

    def tick(self, value: float, across: bool) -> str:
        return in_degrees(value, across) if self.degrees else number(value)


def in_degrees(value: float, longitude: bool) -> str:
    """`160°W`, `180°`, `35°N`."""
    value = round((value + 180) % 360 - 180 if longitude else value, 6)
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else ("EW" if longitude else "NS")[int(value < 0)])


def view_of(positions: Floats, margin: float, lonlat: bool, pairs: Floats | None = None, polar: bool = True) -> View:
    """A map of the positions and `margin` around them. `pairs` has rows of x, y, longitude and latitude."""
    if lonlat:
        lon, lat = continuous(positions[:, 0]), positions[:, 1]
        if polar and np.ptp(lon) > 270 and (lat.min() > 25 or lat.max() < -25):
            return _polar(int(np.sign(lat[0])), 90 - np.abs(lat).min() + margin + 2)
        centre = (lon.min() + lon.max()) / 2
        return _flat(lambda p: np.column_stack([unwrap(p[:, 0], centre), p[:, 1]]), _same, positions, margin, True)
    if pairs is not None and len(pairs) > 12:
        km, degrees = pairs[:, :2], np.column_stack([continuous(pairs[:, 2]), pairs[:, 3]])
        there, back = _smooth_map(km, degrees), _smooth_map(degrees, km)
        if there and back:
            return _flat(there, back, positions, margin, True)
    return _flat(_same, _same, positions, margin, False)


def _same(points: Floats) -> Floats:
    return points


def _flat(to_map: Move, to_space: Move, positions: Floats, margin: float, degrees: bool) -> View:
    points = to_map(np.vstack([positions - margin, positions + margin]))
    low, high = points.min(axis=0), points.max(axis=0)
    stretch = 1 / np.cos(np.radians(min(abs(low[1] + high[1]) / 2, 75))) if degrees else 1.0
    size = np.maximum(high - low, 1e-3) * (1, stretch)
    size = (np.maximum(size, size.max() / 4) + 0.06 * size.max()) / (1, stretch)  # never a thin strip
    box = np.concatenate([(low + high - size) / 2, (low + high + size) / 2])
    if degrees:
        middle = (low[0] + high[0]) / 2
        box = np.clip(box, [middle - 180, -90] * 2, [middle + 180, 90] * 2)
    return View(to_map, to_space, box, float(stretch), degrees)


def _polar(pole: int, radius: float) -> View:
    """Distances from the pole are true, in degrees of latitude."""

    def to_map(points: Floats) -> Floats:
        angle, distance = np.radians(points[:, 0]), 90 - pole * points[:, 1]
        return np.column_stack([distance * np.sin(angle), -pole * distance * np.cos(angle)])

    def to_space(points: Floats) -> Floats:
        x, y = points.T
        return np.column_stack([np.degrees(np.arctan2(x, -pole * y)), pole * (90 - np.hypot(x, y))])

    return View(to_map, to_space, radius * np.array([-1.0, -1, 1, 1]), 1, False, pole)


def _smooth_map(source: Floats, target: Floats) -> Move | None:
    """A quadratic that stands in for the user's unknown projection, if it puts every point in its place."""
    centre, scale = source.mean(axis=0), np.maximum(source.std(axis=0), 1e-9)

    def basis(points: Floats) -> Floats:
        x, y = ((points - centre) / scale).T
        return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])

    weights, _, rank, _ = np.linalg.lstsq(basis(source), target, rcond=1e-3)
    misses = np.abs(basis(source) @ weights - target).max(axis=0)
    fits = rank == 6 and (misses < 0.01 * np.ptp(target, axis=0)).all()
    return (lambda points: basis(points) @ weights) if fits else None
