"""Z, the matrix that takes latent values to the rows' predictors, and the products that the fit needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace.native import kernel
from cpuedsl.laplace.pattern import Pattern


@dataclass(frozen=True)
class Loadings:
    """Every row loads on the same number of distinct latent values; place `a` feeds the predictor `feeds[a]`."""

    columns: Ints  # rows by places, uint32
    values: Floats
    feeds: Ints  # in rising order
    predictors: int
    size: int  # of the latent vector

    @cached_property
    def _cliques(self) -> tuple[Ints, Ints]:
        """The distinct rows of `columns`, and which one each row has: sets in one triangle and step share one."""
        multipliers = np.random.default_rng(0).integers(1, 2**63, self.columns.shape[1], dtype=np.uint64)
        _, first, which = np.unique(self.columns @ multipliers, return_index=True, return_inverse=True)
        if not np.array_equal(self.columns[first][which], self.columns):
            _, first, which = np.unique(self.columns, axis=0, return_index=True, return_inverse=True)
        return self.columns[first], which.ravel()

    @cached_property
    def _ends(self) -> Ints:
        """Where each predictor's places end."""
        return np.searchsorted(self.feeds, np.arange(self.predictors), "right").astype(np.uint64)

    def links(self) -> sparse.csr_array:
        """The pattern of Z'Z."""
        cliques = self._cliques[0]
        starts = np.arange(len(cliques) + 1) * cliques.shape[1]
        member = sparse.csr_array((np.ones(cliques.size, bool), cliques.ravel(), starts), (len(cliques), self.size))
        return sparse.csr_array(member.T @ member)

    def slots(self, pattern: Pattern) -> Ints:
        """For each clique, where each pair of its values stands in a matrix on `pattern`."""
        cliques = self._cliques[0]
        first, second = np.tril_indices(cliques.shape[1])
        blocks = np.array_split(cliques, len(cliques) // 50_000 + 1)
        return np.vstack([pattern.slots(block[:, first], block[:, second]) for block in blocks]).view(np.uint32)

    def times(self, u: Floats) -> Floats:
        """Z u, by predictor and row."""
        out = np.zeros((self.predictors, len(self.columns)))
        _times(self.columns, self.values, self.feeds, u, out)
        return out

    def gather(self, slopes: Floats) -> Floats:
        """Z' times numbers given by predictor and row."""
        out = np.zeros(self.size)
        _gather(self.columns, self.values, self.feeds, np.ascontiguousarray(slopes), out)
        return out

    def add_cross(self, weights: Floats, design: sparse.csr_array, out: Floats) -> None:
        """Add Z' diag(weights) X to `out`, with weights by predictor and row."""
        weights = np.ascontiguousarray(weights)
        _cross(self.columns, self.values, self.feeds, weights, *_parts(design), out)

    def add_curvature(self, curvature: Floats, slots: Ints, out: Floats) -> None:
        """Add Z'WZ to the values of a matrix. W is by predictor, predictor and row."""
        _curvature(self.values, self._ends, self.feeds, self._cliques[1], slots, np.ascontiguousarray(curvature), out)

    def leverages(self, inverse: Floats, slots: Ints) -> Floats:
        """Each row's Z S Z', by predictor, predictor and row."""
        half = np.zeros((self.predictors, self.predictors, len(self.columns)))
        _leverages(self.values, self._ends, self.feeds, self._cliques[1], slots, inverse, half)
        return half + half.transpose(1, 0, 2)


def add_gram(left: sparse.csr_array, weights: Floats, right: sparse.csr_array, out: Floats) -> None:
    """Add left' diag(weights) right to a dense matrix."""
    _gram(*_parts(left), np.ascontiguousarray(weights), *_parts(right), out)


def _parts(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    as_unsigned = (np.asarray(array, np.int32).view(np.uint32) for array in (matrix.indptr, matrix.indices))
    return next(as_unsigned), next(as_unsigned), matrix.data


@kernel
def _times(columns: Ints, values: Floats, feeds: Ints, u: Floats, out: Floats) -> None:
    for i in range(len(columns)):
        for a in range(len(feeds)):
            out[feeds[a], i] += values[i, a] * u[columns[i, a]]


@kernel
def _gather(columns: Ints, values: Floats, feeds: Ints, slopes: Floats, out: Floats) -> None:
    for i in range(len(columns)):
        for a in range(len(feeds)):
            out[columns[i, a]] += values[i, a] * slopes[feeds[a], i]


@kernel
def _cross(
    columns: Ints, values: Floats, feeds: Ints, weights: Floats, starts: Ints, indices: Ints, data: Floats, out: Floats
) -> None:
    for i in range(len(columns)):
        for a in range(len(feeds)):
            weight, row = values[i, a] * weights[feeds[a], i], columns[i, a]
            for entry in range(starts[i], starts[i + 1]):
                out[row, indices[entry]] += weight * data[entry]


@kernel
def _curvature(
    values: Floats, ends: Ints, feeds: Ints, clique: Ints, slots: Ints, curvature: Floats, out: Floats
) -> None:
    for i in range(len(values)):
        row, places, pair = values[i], slots[clique[i]], np.uint64(0)
        for a in range(len(feeds)):
            b = np.uint64(0)
            for k in range(feeds[a] + 1):
                weight = row[a] * curvature[feeds[a], k, i]
                while b < min(ends[k], np.uint64(a + 1)):
                    out[places[pair]] += weight * row[b]
                    b, pair = b + np.uint64(1), pair + np.uint64(1)


@kernel
def _leverages(
    values: Floats, ends: Ints, feeds: Ints, clique: Ints, slots: Ints, inverse: Floats, half: Floats
) -> None:
    for i in range(len(values)):
        row, places, pair = values[i], slots[clique[i]], np.uint64(0)
        for a in range(len(feeds)):
            b = np.uint64(0)
            for k in range(feeds[a] + 1):
                total = 0.0
                while b < min(ends[k], np.uint64(a + 1)):
                    total += row[b] * inverse[places[pair]]
                    b, pair = b + np.uint64(1), pair + np.uint64(1)
                if k == feeds[a]:  # the diagonal is in both halves
                    total -= 0.5 * row[a] * inverse[places[pair - np.uint64(1)]]
                half[feeds[a], k, i] += row[a] * total


@kernel
def _gram(
    starts: Ints,
    indices: Ints,
    data: Floats,
    weights: Floats,
    other_starts: Ints,
    other_indices: Ints,
    other_data: Floats,
    out: Floats,
) -> None:
    for i in range(len(weights)):
        for entry in range(starts[i], starts[i + 1]):
            weight, row = weights[i] * data[entry], indices[entry]
            for other in range(other_starts[i], other_starts[i + 1]):
                out[row, other_indices[other]] += weight * other_data[other]
