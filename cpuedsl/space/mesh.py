"""A mesh of triangles: finding points in it, and checking one that a user brings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.problems import Span, counted, error, listing

# Both are shares of a triangle's height. The second forgives vertices that were rounded when written to a file.
_ON_EDGE = 1e-9
_NEAR_EDGE = 1e-4
_CHUNK = 50_000


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices in km, one a row, and each triangle's three vertex numbers from 0, either way round."""

    vertices: Floats
    triangles: Ints

    @cached_property
    def edges(self) -> Floats:
        """For each triangle, the vector along the edge opposite each vertex, all taken the same way round."""
        corners = self.vertices[self.triangles]
        return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]

    @cached_property
    def signed_areas(self) -> Floats:
        """Each triangle's area, negative where its vertices run clockwise."""
        return (self.edges[:, 0, 0] * self.edges[:, 1, 1] - self.edges[:, 0, 1] * self.edges[:, 1, 0]) / 2

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's triangle, and the weights of that triangle's vertices in linear interpolation.

        A point on a shared edge gets the lowest-numbered triangle. One outside the mesh gets -1 and weights of zero.
        """
        points = np.asarray(points, float).reshape(-1, 2)
        triangle, weights = np.full(len(points), -1), np.zeros((len(points), 3))
        for start in range(0, len(points), _CHUNK):
            rows = start + np.flatnonzero(np.isfinite(points[start : start + _CHUNK]).all(axis=1))
            triangle[rows] = self._search(*points[rows].T)
            rows = rows[triangle[rows] >= 0]
            found = np.column_stack(self._weights(triangle[rows], *points[rows].T))
            found[found < _ON_EDGE] = 0
            weights[rows] = found / found.sum(axis=1, keepdims=True)
        return triangle, weights

    def spacing(self, points: Floats) -> float:
        """The median, over the points inside the mesh, of the mean edge length of each one's triangle."""
        lengths = np.linalg.norm(self.edges, axis=2).mean(axis=1)
        triangle, _ = self.locate(points)
        held = triangle[triangle >= 0]
        return float(np.median(lengths[held] if len(held) else lengths))

    def _search(self, x: Floats, y: Floats) -> Ints:
        """Try each point's first candidate, then the second for the points still unplaced, and so on."""
        position, end = self._buckets.candidates(x, y)
        best, depth = np.full(len(x), -1), np.full(len(x), -_NEAR_EDGE)
        rows = np.flatnonzero(position < end)
        while len(rows):
            triangle = self._buckets.triangles[position[rows]]
            inside = np.minimum.reduce(self._weights(triangle, x[rows], y[rows]))
            better = inside > depth[rows]
            best[rows[better]], depth[rows[better]] = triangle[better], inside[better]
            position[rows] += 1
            rows = rows[(inside < -_ON_EDGE) & (position[rows] < end[rows])]
        return best

    def _weights(self, triangle: Ints, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        x0, y0, x1, y1, x2, y2 = (row[triangle] for row in self._planes)
        x, y = x - x0, y - y0
        second, third = x1 * x + y1 * y, x2 * x + y2 * y
        return 1 - second - third, second, third

    @cached_property
    def _planes(self) -> Floats:
        """A column a triangle: its first vertex, then the gradients of the weights of the other two."""
        gradients = self.edges[:, 1:, ::-1] * [-1, 1] / (2 * self.signed_areas[:, None, None])
        return np.column_stack([self.vertices[self.triangles[:, 0]], gradients.reshape(-1, 4)]).T.copy()

    @cached_property
    def _buckets(self) -> "_Buckets":
        return _Buckets.over(self.vertices[self.triangles])


@dataclass(frozen=True, eq=False)
class _Buckets:
    """A table of rectangles, finest where the triangles are, each listing the triangles that may reach into it."""

    x_cuts: Floats
    y_cuts: Floats
    starts: Ints
    triangles: Ints

    @classmethod
    def over(cls, corners: Floats) -> "_Buckets":
        slack = 2 * _NEAR_EDGE * np.ptp(corners, axis=1)
        boxes = np.stack([corners.min(axis=1) - slack, corners.max(axis=1) + slack])
        count = int(3 * np.sqrt(len(corners)))
        while True:
            x_cuts, y_cuts = np.quantile(corners.reshape(-1, 2), np.linspace(0, 1, count), axis=0).T
            left, right = np.searchsorted(x_cuts, boxes[..., 0])
            bottom, top = np.searchsorted(y_cuts, boxes[..., 1])
            sizes = (right - left + 1) * (top - bottom + 1)
            if sizes.sum() < 5_000_000 or count < 4:  # long slanting triangles reach into very many rectangles
                break
            count //= 2
        owner = np.repeat(np.arange(len(corners)), sizes)
        across, up = np.divmod(np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner], (top - bottom + 1)[owner])
        bucket = (left[owner] + across) * (count + 1) + bottom[owner] + up
        starts = np.append(0, np.cumsum(np.bincount(bucket, minlength=(count + 1) ** 2)))
        return cls(x_cuts, y_cuts, starts, owner[np.argsort(bucket, kind="stable")])

    def candidates(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        """Where each point's candidates start and end in `triangles`."""
        bucket = np.searchsorted(self.x_cuts, x) * (len(self.y_cuts) + 1) + np.searchsorted(self.y_cuts, y)
        return self.starts[bucket], self.starts[bucket + 1]


def checked_mesh(vertices: Floats, triangles_from_1: Floats | Ints, span: Span | None = None) -> Mesh:
    """A user's mesh, with vertices in km and numbered from 1, once it is known to be one that a field can live on."""
    vertices, numbers = np.asarray(vertices, float), np.asarray(triangles_from_1, float)
    if vertices.ndim != 2 or vertices.shape[1] != 2 or len(vertices) < 3:
        raise error("the mesh needs at least three vertices", span, help="give one vertex a row, in two columns: x, y")
    if numbers.ndim != 2 or numbers.shape[1] != 3 or len(numbers) < 1:
        raise error(
            "the mesh needs at least one triangle", span, help="give one triangle a row, as three vertex numbers"
        )

    def refuse(bad: Bools, table: str, message: str, help: str) -> None:
        rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1)) + 1
        if len(rows):
            where = f"{counted(len(rows), 'row')} of the {table}, not counting the header: {listing(rows, 6)}"
            raise error(message, span, where, help=help)

    again = "write both files again from the program that made the mesh"
    refuse(~np.isfinite(vertices), "vertices", "a vertex of the mesh has no position", "give each vertex two numbers")
    refuse(~np.isfinite(numbers), "triangles", "a triangle of the mesh lacks a vertex number", again)
    refuse(
        numbers != np.round(numbers),
        "triangles",
        "the triangles of the mesh must hold whole vertex numbers",
        "name the file of vertices first, and the file of triangles second",
    )
    if numbers.min() == 0:
        refuse(numbers == 0, "triangles", "the mesh numbers its vertices from 0", "add 1 to every vertex number")
    refuse(
        (numbers < 1) | (numbers > len(vertices)),
        "triangles",
        f"a triangle names a vertex that the mesh does not have: they run from 1 to {len(vertices)}",
        "check that the two files belong to the same mesh",
    )
    mesh = Mesh(vertices, numbers.astype(np.int64) - 1)
    flat = np.abs(mesh.signed_areas) <= 1e-10 * (mesh.edges**2).sum(axis=2).max(axis=1)
    refuse(flat, "triangles", "a triangle of the mesh has no area: its vertices lie on one line", again)
    repeated = _repeats(np.sort(mesh.triangles, axis=1))
    refuse(repeated, "triangles", "the mesh lists a triangle more than once", "keep one row for each triangle")
    refuse(
        np.bincount(mesh.triangles.ravel(), minlength=len(vertices)) == 0,
        "vertices",
        "a vertex of the mesh belongs to no triangle",
        "check that the two files belong to the same mesh, and that neither was cut short",
    )
    refuse(
        _folded(mesh), "triangles", "triangles of the mesh overlap", "check that the vertices are in their first order"
    )
    return mesh


def _repeats(rows: Ints) -> Bools:
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(rows, axis=0, return_index=True)[1]] = False
    return repeated


def _folded(mesh: Mesh) -> Bools:
    """Neighbours that both run anticlockwise pass along their shared edge in opposite directions, or they overlap."""
    turned = np.where(mesh.signed_areas[:, None] > 0, mesh.triangles, mesh.triangles[:, ::-1])
    return _repeats(np.stack([turned, np.roll(turned, 1, axis=1)], axis=2).reshape(-1, 2)).reshape(-1, 3)
