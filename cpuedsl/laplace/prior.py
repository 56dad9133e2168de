"""The precision Q of the latent values: a Kronecker product for each block, never factored whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace.autodiff import Array, jax
from cpuedsl.laplace.cholesky import Cholesky
from cpuedsl.laplace.pattern import Pattern, analyse
from cpuedsl.laplace.rows import in_float64


@dataclass(frozen=True, eq=False)
class Structure:
    """A small precision matrix: fixed symmetric matrices, weighted by a JAX function of some of the parameters."""

    basis: tuple[sparse.csr_array, ...]
    weights: Callable[[Array], Array] | None  # None for one constant matrix
    parameters: tuple[int, ...]  # positions in psi
    coordinates: Floats  # x, y and time of each value, or NaN

    @property
    def size(self) -> int:
        return self.basis[0].shape[0]

    @cached_property
    def union(self) -> sparse.csr_array:
        """The pattern of every weighted sum."""
        union = sparse.csr_array(sum(abs(matrix) for matrix in self.basis))
        union.sort_indices()
        return union

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        return np.repeat(np.arange(self.size), np.diff(self.union.indptr)), self.union.indices

    @cached_property
    def _basis_values(self) -> Floats:
        return np.array([np.asarray(matrix[self.entries]).ravel() for matrix in self.basis])

    @cached_property
    def _analysis(self) -> tuple[Pattern, Ints]:
        pattern = analyse(self.union, self.coordinates)
        return pattern, pattern.slots(*self.entries)

    def at(self, psi: Floats) -> "Factor":
        weights, jacobian = np.ones(1), np.zeros((1, 0))
        if self.weights:
            weights, jacobian = map(np.asarray, _with_jacobian(self.weights)(psi[list(self.parameters)]))
        values = weights @ self._basis_values
        pattern, slots = self._analysis
        lower = np.zeros(pattern.entries)
        lower[slots] = values
        cholesky = Cholesky(pattern)
        cholesky.factor(lower)
        return Factor(self, values, jacobian.T @ self._basis_values, cholesky, slots)


@cache
def _with_jacobian(weights: Callable[[Array], Array]) -> Callable[..., Any]:
    return in_float64(lambda parameters: (weights(parameters), jax.jacfwd(weights)(parameters)))


UNIT = Structure((sparse.eye_array(1, format="csr"),), None, (), np.full((1, 3), np.nan))


@dataclass(frozen=True)
class Factor:
    """A structure at some parameters: its entries, and their slopes in each of its parameters."""

    structure: Structure
    values: Floats
    slopes: Floats
    cholesky: Cholesky
    slots: Ints

    def _matrix(self, values: Floats) -> sparse.csr_array:
        union = self.structure.union
        return sparse.csr_array((values, union.indices, union.indptr), shape=union.shape)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self._matrix(self.values)

    @cached_property
    def slope_matrices(self) -> list[sparse.csr_array]:
        return [self._matrix(slope) for slope in self.slopes]

    @cached_property
    def log_determinant_slopes(self) -> Floats:
        return self.slopes @ self.cholesky.selected_inverse()[self.slots]


@dataclass(frozen=True)
class Block:
    """Latent values with precision outer ⊗ inner, from `start` on."""

    start: int
    outer: Structure
    inner: Structure

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.outer.size * self.inner.size)

    @property
    def parameters(self) -> list[int]:
        return [*self.outer.parameters, *self.inner.parameters]

    def entries(self) -> tuple[Ints, Ints]:
        """The rows and columns of its entries, by outer entry and inner entry."""
        pairs = zip(self.outer.entries, self.inner.entries, strict=True)
        rows, columns = (np.add.outer(self.start + a * self.inner.size, b).astype(np.int32) for a, b in pairs)
        return rows, columns

    def coordinates(self) -> Floats:
        return np.fmin(self.outer.coordinates[:, None], self.inner.coordinates[None]).reshape(-1, 3)

    def table(self, u: Floats) -> Floats:
        return u[self.span].reshape(self.outer.size, self.inner.size)


class Precision:
    """Q at one value of the parameters."""

    def __init__(self, blocks: tuple[Block, ...], psi: Floats) -> None:
        factors = {s: s.at(psi) for s in {structure for b in blocks for structure in (b.outer, b.inner)}}
        self._parts = [(block, factors[block.outer], factors[block.inner]) for block in blocks]
        self._count = len(psi)
        self.log_determinant = sum(
            outer.cholesky.log_determinant * block.inner.size + inner.cholesky.log_determinant * block.outer.size
            for block, outer, inner in self._parts
        )

    def times(self, u: Floats) -> Floats:
        products = [_kronecker(outer.matrix, inner.matrix, block.table(u)) for block, outer, inner in self._parts]
        return np.concatenate(products)

    def fill(self, slots: list[Ints], out: Floats) -> None:
        """Write Q into the values of a matrix, given the slots of each block's entries."""
        for (_, outer, inner), places in zip(self._parts, slots, strict=True):
            out[places] = np.outer(outer.values, inner.values)

    def add_slopes(self, u: Floats, out: Floats) -> None:
        """Add (dQ / dpsi) u to the columns of `out`."""
        for block, outer, inner in self._parts:
            pairs = [(slope, inner.matrix) for slope in outer.slope_matrices]
            pairs += [(outer.matrix, slope) for slope in inner.slope_matrices]
            for parameter, pair in zip(block.parameters, pairs, strict=True):
                out[block.span, parameter] += _kronecker(*pair, block.table(u))

    def trace_slopes(self, inverse: Floats, slots: list[Ints]) -> Floats:
        """The slopes of tr(S Q) - log|Q|, where S has the values `inverse`."""
        slopes = np.zeros(self._count)
        for (block, outer, inner), places in zip(self._parts, slots, strict=True):
            s = inverse[places]
            slopes[block.parameters] += np.append(
                outer.slopes @ (s @ inner.values) - block.inner.size * outer.log_determinant_slopes,
                inner.slopes @ (outer.values @ s) - block.outer.size * inner.log_determinant_slopes,
            )
        return slopes

    def inverse_gram(self, columns: Floats) -> Floats:
        """columns' Q⁻¹ columns among Q's own parameters, where `columns` has one for every parameter."""
        gram = np.zeros((self._count, self._count))
        for block, outer, inner in self._parts:
            used = block.parameters
            white = outer.cholesky.whiten(columns[block.span][:, used].reshape(block.outer.size, -1))
            turned = white.reshape(block.outer.size, block.inner.size, -1).transpose(1, 0, 2)
            white = inner.cholesky.whiten(turned.reshape(block.inner.size, -1)).reshape(-1, len(used))
            gram[np.ix_(used, used)] += white.T @ white
        return gram

    def draw(self, rng: np.random.Generator) -> Floats:
        """Latent values from their prior."""
        draws = []
        for block, outer, inner in self._parts:
            noise = rng.standard_normal((block.inner.size, block.outer.size))
            draws.append(outer.cholesky.colour(inner.cholesky.colour(noise).T).ravel())
        return np.concatenate(draws)


def _kronecker(outer: sparse.csr_array, inner: sparse.csr_array, table: Floats) -> Floats:
    return (outer @ (inner @ table.T).T).ravel()
