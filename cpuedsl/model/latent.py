"""Random terms as blocks of the latent vector. One mechanism serves fields, time series, levels, slopes and smooths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.design.encodings import Curve
from cpuedsl.design.matrix import cell_numbers, shape_of
from cpuedsl.laplace.loadings import Loadings
from cpuedsl.model.plan import RandomTerm
from cpuedsl.model.scheme import Rows, Scheme


@dataclass(frozen=True)
class Field:
    """Where a random term stands in the latent vector: by level, then by column of its slope, then by vertex."""

    term: RandomTerm
    predictor: int
    start: int
    cells: Ints  # the combinations of its group's levels that it has values for
    width: int
    vertices: int  # 1 without space

    @property
    def size(self) -> int:
        return len(self.cells) * self.width * self.vertices

    def times(self, scheme: Scheme) -> Floats:
        """The time of each level, or NaN; it guides the ordering of the sparse factor."""
        axis, group = scheme.axis, self.term.group
        if group == (axis.year.name,):
            return np.repeat(self.cells + 0.5 - 0.5 / axis.per_year, self.width)
        stepwise = (axis.name and group == (axis.name.name,)) or (
            axis.season and group == (axis.year.name, axis.season.name)
        )
        return np.repeat(self.cells / axis.per_year if stepwise else np.full(len(self.cells), np.nan), self.width)


def lay_out(term: RandomTerm, predictor: int, start: int, scheme: Scheme, rows: Rows) -> Field:
    """Steps without data have values too; an independent effect of any other factor has them for the levels seen."""
    encodings = scheme.encodings
    if term.process != "IID" or set(term.group) <= set(scheme.axis.names):
        cells = np.arange(math.prod(shape_of(term.group, encodings)))
    else:
        cells = np.unique(cell_numbers(term.group, encodings, rows.values, len(rows)))
    vertices = len(scheme.geometry.mesh.vertices) if term.spatial and scheme.geometry else 1
    return Field(term, predictor, start, cells, encodings[term.slope].width if term.slope else 1, vertices)


def slope_scale(term: RandomTerm, scheme: Scheme) -> float:
    """A plain slope is divided by its root mean square, so that its SD is on the link scale whatever its units."""
    curve = scheme.encodings[term.slope] if term.slope else None
    return curve.spread if isinstance(curve, Curve) and curve.shape == "line" else 1.0


def loadings(fields: Sequence[Field], size: int, predictors: int, scheme: Scheme, rows: Rows) -> Loadings:
    """Z for these fields. A level that the fit never saw loads on nothing."""
    columns, values, feeds = [], [], []
    for field in fields:
        term = field.term
        cell = cell_numbers(term.group, scheme.encodings, rows.values, len(rows))
        level = np.minimum(np.searchsorted(field.cells, cell), len(field.cells) - 1)
        column = level[:, None] * field.width + np.arange(field.width)
        value = (field.cells[level] == cell)[:, None].astype(float)
        if term.slope:
            value = value * rows.values[term.slope] / slope_scale(term, scheme)
        if term.spatial:
            assert scheme.geometry and rows.places
            column = column * field.vertices + scheme.geometry.mesh.triangles[rows.places.triangle]
            value = value * rows.places.weights
        columns.append((field.start + column).astype(np.uint32))
        values.append(value)
        feeds += [field.predictor] * column.shape[1]
    return Loadings(np.hstack(columns), np.hstack(values), np.array(feeds, np.uint32), predictors, size)


def unseen_rows(field: Field, scheme: Scheme, rows: Rows) -> Bools:
    return ~np.isin(cell_numbers(field.term.group, scheme.encodings, rows.values, len(rows)), field.cells)
