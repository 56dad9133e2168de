"""Where the vertices over the data go."""

import numpy as np
from scipy.spatial import KDTree

from cpuedsl.arrays import Floats


def distinct_places(points: Floats, most: int) -> Floats:
    """The points, snapped to the finest raster that leaves at most `most` of them, sorted and without repeats.

    The raster's step is a power of two, and its cells break at no round number. So the result is the same to the last
    bit whatever the order of the rows, their repeats and their rounding noise, and so is all that is built on it.
    """
    step = 2.0 ** (np.floor(np.log2(max(np.ptp(points, axis=0).max(), 1e-3)) + 0.3183) - 16)
    cells = np.floor(points / step + 0.4142).astype(np.int64)
    origin, width = cells.min(axis=0), 1
    cells -= origin
    while True:
        keys = np.sort(cells[:, 0] << 32 | cells[:, 1])
        cells = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], 1 << 32))
        if len(cells) <= most:
            return (origin + cells * width + (width - 1) / 2) * step
        cells, width = cells // 2, width * 2


def spread_knots(places: Floats, count: int) -> Floats:
    """`count` knots that share the places evenly: k-means, started from places that are as far apart as can be."""
    if count >= len(places):
        return places
    knots = places[_farthest_first(places, count)]
    for _ in range(12):
        nearest = KDTree(knots).query(places)[1]
        members = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in places.T])
        knots = np.where(members > 0, sums / np.maximum(members, 1), knots)
    return knots


def separated_knots(places: Floats, cutoff: float, most: int) -> Floats:
    """Each place in turn that is at least `cutoff` from all those taken before it. Stops at one more than `most`."""
    tree, free = KDTree(places), np.ones(len(places), bool)
    taken: list[int] = []
    for place in range(len(places)):
        if free[place] and len(taken) <= most:
            taken.append(place)
            free[tree.query_ball_point(places[place], cutoff * (1 - 1e-12))] = False
    return places[taken]


def _farthest_first(places: Floats, count: int) -> list[int]:
    tree, taken = KDTree(places), [0]
    distance = np.linalg.norm(places - places[0], axis=1)
    while len(taken) < count:
        place = int(np.argmax(distance))
        taken.append(place)
        near = np.array(tree.query_ball_point(places[place], distance[place]))
        distance[near] = np.minimum(distance[near], np.linalg.norm(places[near] - places[place], axis=1))
    return taken
