"""The default mesh: knots over the data, a coarse margin round them, and as few more vertices as good shapes need."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from cpuedsl.arrays import Floats, Ints
from cpuedsl.language.vocabulary import DEFAULT_KNOTS, MOST_KNOTS
from cpuedsl.problems import Span, error
from cpuedsl.space.knots import distinct_places, separated_knots, spread_knots
from cpuedsl.space.mesh import Mesh

_MARGIN = 0.2  # of the domain's length: the boundary inflates a field's variance for about one range
_SMALLEST_ANGLE = np.radians(22)


def build_mesh(
    points: Floats,
    knots: int | None = None,
    cutoff: float | None = None,
    cover: Floats | None = None,
    span: Span | None = None,
) -> Mesh:
    """A mesh with about `knots` vertices over the points, or else with vertices at least `cutoff` km apart.

    The points of `cover` fall inside it too, but attract no knots. It depends only on the set of places.
    """
    points = np.asarray(points, float)
    if not np.isfinite(points).all():
        raise error("a position is not a finite number", span, help="drop such rows with a `filter`")
    if len(points) == 0 or np.ptp(points, axis=0).max() < 1e-3:
        raise error(
            "a field in space needs more than one place, but every row has the same position",
            span,
            help="check the columns of the `space` statement, or take the fields out of the model",
        )
    domain = distinct_places(points if cover is None else np.vstack([points, cover]), 20_000)
    if cutoff is not None:
        return _mesh_by_cutoff(points, domain, cutoff, span)

    count = DEFAULT_KNOTS if knots is None else knots
    if not 1 <= count <= MOST_KNOTS:
        raise error(
            f"a mesh can have from 1 to {MOST_KNOTS:,} knots, not {count:,}",
            span,
            help="100 to 500 knots suit most fisheries",
        )
    places, boundary = distinct_places(points, 4000 + 15 * count), _boundary(domain, 0)
    # Knots in tight clumps or along a line need many vertices around them. Take fewer, rather than a huge mesh.
    budget, count = 2 * count + 40, min(count, len(places))
    while (mesh := _refined(spread_knots(places, count), boundary, 0, budget if count > 1 else MOST_KNOTS)) is None:
        count = count * 4 // 5
    return mesh


def _mesh_by_cutoff(points: Floats, domain: Floats, cutoff: float, span: Span | None) -> Mesh:
    length = np.ptp(points, axis=0).max()
    extent = f"the data stretch over {length:,.4g} km" if length < 1000 else f"the data stretch over {length:,.0f} km"
    advice = f"the cutoff is in km: try `cutoff {float(f'{length / 20:.1g}'):g}`, or `knots {DEFAULT_KNOTS}`"
    if not 0 < cutoff < np.inf:
        raise error("the cutoff must be a positive distance", span, extent, help=advice)
    knots = separated_knots(distinct_places(points, 10 * MOST_KNOTS), cutoff, MOST_KNOTS)
    if len(knots) == 1:
        raise error(f"a cutoff of {cutoff:g} km leaves a single knot", span, extent, help=advice)
    mesh = _refined(knots, _boundary(domain, 2 * cutoff), cutoff, MOST_KNOTS)
    if mesh is None:
        raise error(f"a cutoff of {cutoff:g} km gives more than {MOST_KNOTS:,} vertices", span, extent, help=advice)
    return mesh


def _boundary(places: Floats, least_margin: float) -> Floats:
    """The corners, anticlockwise, of a convex polygon that keeps a margin round the places."""
    angles = np.linspace(0, 2 * np.pi, 72, endpoint=False) + 0.01
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = directions[:, :1] * places[:, 0] + directions[:, 1:] * places[:, 1]
    margin = max(_MARGIN * np.ptp(reach, axis=1).max(), least_margin)
    outline = places[reach.argmax(axis=1)] + margin * directions
    outline = np.vstack([outline, outline[:1]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1)))
    stops = np.linspace(0, along[-1], int(np.ceil(along[-1] / (1.45 * margin))), endpoint=False)
    return np.column_stack([np.interp(stops, along, axis) for axis in outline.T])


def _refined(inner: Floats, boundary: Floats, cutoff: float, most: int) -> Mesh | None:
    """Delaunay refinement (Ruppert, 1995): add a vertex for each thin triangle, until there is none.

    A vertex that would crowd a side of the boundary is not added, and that side is halved instead. No new vertex is
    nearer to another than the shortest edge there already is, which ends the process and keeps to the cutoff.
    Returns None if that takes more than `most` vertices.
    """
    while len(inner) + len(boundary) <= most:
        vertices = np.vstack([inner, boundary])
        mesh = Mesh(vertices, _delaunay(vertices))
        proposed = _mending_points(mesh)
        sides = np.roll(boundary, -1, axis=0) - boundary
        middles, radii = boundary + sides / 2, np.linalg.norm(sides, axis=1) / 2
        offsets = proposed[:, None] - middles
        crowds = np.linalg.norm(offsets, axis=2) < radii
        outside = sides[:, 0] * offsets[..., 1] < sides[:, 1] * offsets[..., 0]
        halved = np.flatnonzero(crowds.any(axis=0) & (radii >= cutoff))
        added = proposed[~(crowds | outside).any(axis=1)]
        if len(added) + len(halved) == 0:
            return mesh
        inner, boundary = np.vstack([inner, added]), np.insert(boundary, halved + 1, middles[halved], axis=0)
    return None


def _delaunay(vertices: Floats) -> Ints:
    """The triangles in a fixed order. Four far corners, removed again, keep flat ones off the boundary's sides."""
    centred = vertices - vertices.mean(axis=0)
    frame = 2 * np.abs(centred).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    triangles = np.sort(Delaunay(np.vstack([centred, frame])).simplices, axis=1).astype(np.int64)
    triangles = triangles[triangles[:, 2] < len(vertices)]
    triangles = triangles[np.lexsort(triangles.T[::-1])]
    return np.where(Mesh(vertices, triangles).signed_areas[:, None] > 0, triangles, triangles[:, [0, 2, 1]])


def _mending_points(mesh: Mesh) -> Floats:
    """New vertices for the thin triangles, smallest first, leaving for a later round those that would be close.

    Each lies on the bisector of its triangle's shortest edge: at the circumcentre, or nearer if that edge then makes
    a triangle that is just wide enough (Ungor's off-centres, which need fewer vertices).
    """
    lengths = np.linalg.norm(mesh.edges, axis=2)
    shortest = lengths.min(axis=1)
    angles = np.arcsin(np.minimum(2 * mesh.signed_areas * shortest / lengths.prod(axis=1), 1))
    thin = np.flatnonzero(angles < _SMALLEST_ANGLE)
    thin = thin[np.argsort(shortest[thin], kind="stable")]
    apex = lengths[thin].argmin(axis=1)
    base = mesh.edges[thin, apex]
    height = 0.5 / np.tan(np.maximum(angles[thin], 0.55 * _SMALLEST_ANGLE))
    points = mesh.vertices[mesh.triangles[thin, (apex + 1) % 3]] + base / 2 + height[:, None] * base[:, ::-1] * [-1, 1]

    clearance = height * shortest[thin]
    kept = np.ones(len(points), bool)
    for point, near in enumerate(KDTree(points).query_ball_point(points, clearance)):
        kept[point] = not any(kept[other] for other in near if other < point)
    return points[kept]
