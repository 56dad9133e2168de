"""The dense work on one front of a multifrontal Cholesky factor.

A panel is stored by column, `own + below` rows by `own` columns. Once factored, its top holds the inverse of L_ss and
the rest L_rs: BLAS multiplies by a triangle much faster than it solves with one. Only lower triangles are used.
"""

import numpy as np

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace.native import gemm, gemv, kernel, lauum, potrf, symm, syrk, trmm, trmv, trtri

# Fortran takes every argument by address. `sizes` is scratch for the integers, owned by the caller so that it
# outlives the call, and these two tables hold the flags and the scalars.
LETTERS = np.frombuffer(b"LRNT", np.uint8).copy()
SCALARS = np.array([0.0, 1.0, -1.0])


@kernel
def _at(array: np.ndarray, index: int) -> int:
    return np.uintp(array.ctypes.data) + np.uintp(index * array.itemsize)  # type: ignore[return-value]


@kernel
def _constants(letters: np.ndarray, scalars: Floats) -> tuple[int, int, int, int, int, int, int]:
    """The addresses of L, R, N, T, 0, 1 and -1."""
    a, b = np.uintp(letters.ctypes.data), np.uintp(scalars.ctypes.data)
    return a, a + np.uintp(1), a + np.uintp(2), a + np.uintp(3), b, b + np.uintp(8), b + np.uintp(16)  # type: ignore[return-value]


@kernel
def load(panel: Floats, height: int, column_starts: Ints, places: Ints, values: Floats) -> None:
    """Start a panel from the matrix's own entries."""
    for k in range(len(panel)):
        panel[k] = 0.0
    for j in range(len(column_starts) - 1):
        column = panel[j * height :]
        for entry in range(column_starts[j], column_starts[j + 1]):
            column[places[entry]] = values[entry]


@kernel
def extend_add(target: Floats, height: int, first: int, last: int, update: Floats, places: Ints) -> None:
    """Add the columns of a child's update that fall in `first:last` of the front; `target` starts at (first, first)."""
    size, shift = len(places), np.uint64(first)
    for j in range(size):
        if first <= places[j] < last:
            column, source, rows = target[(places[j] - first) * height :], update[j * size + j :], places[j:]
            for i in range(size - j):
                column[rows[i] - shift] += source[i]


@kernel
def eliminate(
    panel: Floats, own: int, below: int, update: Floats, sizes: Ints, letters: np.ndarray, scalars: Floats
) -> float:
    """Factor a panel and set `update` to -L_rs L_rs'. Returns its share of the log determinant, or NaN."""
    L, R, N, T, zero, one, minus = _constants(letters, scalars)
    sizes[0], sizes[1], sizes[2], sizes[3] = own, below, own + below, 0
    s, r, h, info = _at(sizes, 0), _at(sizes, 1), _at(sizes, 2), _at(sizes, 3)
    top, rest = _at(panel, 0), _at(panel, own)
    potrf(L, s, top, h, info)
    if sizes[3]:
        return np.nan
    log_determinant = 0.0
    for j in range(own):
        log_determinant += 2 * np.log(panel[j * (own + below + 1)])
    trtri(L, N, s, top, h, info)
    if below:
        trmm(R, L, T, N, r, s, one, top, h, rest, h)
        syrk(L, N, r, s, minus, rest, h, zero, _at(update, 0), r)
    return log_determinant


@kernel
def invert(
    panel: Floats,
    own: int,
    parent: Floats,
    parent_height: int,
    places: Ints,
    front: Floats,
    sizes: Ints,
    letters: np.ndarray,
    scalars: Floats,
) -> None:
    """Fill a square front with the inverse, given the parent's. `front` has room for Y = L_rs L_ss⁻¹ after it.

    S_rs = -S_rr Y, and S_ss = (L_ss L_ss')⁻¹ - Y' S_rs.
    """
    L, R, N, T, zero, one, minus = _constants(letters, scalars)
    below = len(places)
    height = own + below
    sizes[0], sizes[1], sizes[2], sizes[3] = own, below, height, 0
    s, r, h, info = _at(sizes, 0), _at(sizes, 1), _at(sizes, 2), _at(sizes, 3)
    for j in range(below):
        column, source, rows = front[(own + j) * (height + 1) :], parent[places[j] * parent_height :], places[j:]
        for i in range(below - j):
            column[i] = source[rows[i]]
    for j in range(own):
        column, source = front[j * height :], panel[j * height :]
        for i in range(own):
            column[i] = source[i]
        column, source = front[height * height + j * below :], panel[j * height + own :]
        for i in range(below):
            column[i] = source[i]
    lauum(L, s, _at(front, 0), h, info)
    if below:
        y = _at(front, height * height)
        trmm(R, L, N, N, r, s, one, _at(panel, 0), h, y, r)
        symm(L, L, r, s, minus, _at(front, own * (height + 1)), h, y, r, zero, _at(front, own), h)
        gemm(T, N, s, s, r, minus, y, r, _at(front, own), h, one, _at(front, 0), h)


@kernel
def unload(front: Floats, height: int, column_starts: Ints, places: Ints, values: Floats) -> None:
    for j in range(len(column_starts) - 1):
        column = front[j * height :]
        for entry in range(column_starts[j], column_starts[j + 1]):
            values[entry] = column[places[entry]]


@kernel
def substitute(
    panels: Floats,
    panel_starts: Ints,
    first_columns: Ints,
    below_starts: Ints,
    below: Ints,
    x: Floats,
    width: int,
    backward: bool,
    work: Floats,
    sizes: Ints,
    letters: np.ndarray,
    scalars: Floats,
) -> None:
    """Replace x, which has `width` numbers for each value in turn, by L⁻¹x, or going backward by L'⁻¹x."""
    L, R, N, T, zero, one, minus = _constants(letters, scalars)
    s, r, h, k = _at(sizes, 0), _at(sizes, 1), _at(sizes, 2), _at(sizes, 3)
    fronts, scratch = len(first_columns) - 1, _at(work, 0)
    for step in range(fronts):
        f = fronts - 1 - step if backward else step
        own, rows = first_columns[f + 1] - first_columns[f], below[below_starts[f] : below_starts[f + 1]]
        sizes[0], sizes[1], sizes[2], sizes[3] = own, len(rows), own + len(rows), width
        top, rest = _at(panels, panel_starts[f]), _at(panels, panel_starts[f] + own)
        mine = _at(x, first_columns[f] * width)
        if backward and len(rows):
            for i in range(len(rows)):
                for c in range(width):
                    work[i * width + c] = x[rows[i] * width + c]
            if width == 1:
                gemv(T, r, s, minus, rest, h, scratch, k, one, mine, k)
            else:
                gemm(N, N, k, s, r, minus, scratch, k, rest, h, one, mine, k)
        if width == 1:
            trmv(L, T if backward else N, N, s, top, h, mine, k)
        else:
            trmm(R, L, N if backward else T, N, k, s, one, top, h, mine, k)
        if not backward and len(rows):
            if width == 1:
                gemv(N, r, s, one, rest, h, mine, k, zero, scratch, k)
            else:
                gemm(N, T, k, r, s, one, mine, k, rest, h, zero, scratch, k)
            for i in range(len(rows)):
                for c in range(width):
                    x[rows[i] * width + c] -= work[i * width + c]
