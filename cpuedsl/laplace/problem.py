"""A latent Gaussian model, as the engine sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.laplace.loadings import Loadings
from cpuedsl.laplace.pattern import Pattern, analyse
from cpuedsl.laplace.prior import Block
from cpuedsl.laplace.rows import RowFunction


@dataclass(frozen=True)
class Problem:
    """Each row has a few predictors, designs[k] psi + offsets[k]; the leading ones also get Z u, with u ~ N(0, Q⁻¹).

    The other predictors are the row's dispersions. A row's negative log density is `loss` of all its predictors, plus
    `steady_loss` of the dispersions alone on `steady_rows`. That part is kept out of the search for u.
    """

    loss: RowFunction
    steady_loss: RowFunction
    steady_rows: Ints
    data: Floats  # by variable and row
    designs: tuple[sparse.csr_array, ...]
    offsets: Floats
    leading: int
    loadings: Loadings | None
    blocks: tuple[Block, ...]

    @property
    def parameters(self) -> int:
        return self.designs[0].shape[1]

    @cached_property
    def is_coefficient(self) -> Bools:
        """Which parameters belong to the leading predictors."""
        used = np.zeros(self.parameters, bool)
        for design in self.designs[: self.leading]:
            used[design.indices] = True
        return used

    @cached_property
    def is_of_prior(self) -> Bools:
        return np.isin(np.arange(self.parameters), [k for block in self.blocks for k in block.parameters])

    def fixed_predictors(self, psi: Floats) -> Floats:
        return self.offsets + np.array([design @ psi for design in self.designs])

    def coordinates(self) -> Floats:
        return np.vstack([block.coordinates() for block in self.blocks])

    def pattern(self) -> Pattern:
        """That of H = Q + Z'WZ."""
        assert self.loadings
        rows, columns = (
            np.concatenate([a.ravel() for a in axis]) for axis in zip(*map(Block.entries, self.blocks), strict=True)
        )
        shape = (self.loadings.size,) * 2
        prior = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)
        return analyse(prior + self.loadings.links(), self.coordinates())
