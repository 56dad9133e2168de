"""Weighted sums of the expected catch over many rows, with their bias correction and covariance.

The correction of a sum of m(eta) is that of m'' z'Sz / 2 - m' z'v, which equals TMB's epsilon method.
Rows come in batches, so the size of a grid costs time but no memory.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace import rows as by_row
from cpuedsl.laplace.loadings import add_gram
from cpuedsl.laplace.posterior import Posterior
from cpuedsl.laplace.threads import serial_blas
from cpuedsl.model.fit import Fit
from cpuedsl.model.predictor import Linearised, Predictor, StageRows
from cpuedsl.model.scheme import Rows
from cpuedsl.problems import Log, counted


@dataclass(frozen=True)
class Expected:
    """The expected catch of each row of a batch, at the mode."""

    mean: Floats
    presence: Floats | None


@dataclass(frozen=True)
class Totals:
    bias: Floats  # to be added to each total that is linear in the means
    covariance: Floats


Weigh = Callable[[Expected], sparse.csr_array]


def grouped(groups: Ints, weights: Floats, count: int) -> sparse.csr_array:
    """The matrix, rows by totals, in which each row has these weights in these totals."""
    width = groups.size // max(len(groups), 1)
    return sparse.csr_array((weights.ravel(), groups.ravel(), np.arange(len(groups) + 1) * width), (len(groups), count))


def totals(
    fit: Fit,
    predictor: Predictor,
    examples: Rows,
    batches: Iterable[tuple[Rows, Weigh]],
    count: int,
    errors: bool = True,
) -> Totals:
    """Each batch has rows, and a function that is shown their means and returns the totals' slopes in them.

    `examples` has a row for each triangle and combination of levels in the batches.
    """
    with serial_blas():
        pairs = zip(fit.posteriors, predictor(examples).stages, strict=True)
        stages = [_Stage(posterior, example, count) for posterior, example in pairs]
        bias = np.zeros(count)
        for rows, slopes_of in batches:
            linearised = predictor(rows)
            predictors, mean = _expand(fit, linearised)
            presence = fit.plan.family.presence
            slopes = slopes_of(Expected(mean.value, presence(predictors[0]) * ~linearised.zero if presence else None))
            first = 0
            for stage, own in zip(stages, linearised.stages, strict=True):
                mine = slice(first, first := first + len(own.cells))
                bias += slopes.T @ stage.bias(own, mean.slope[mine], mean.curvature[mine, mine])
                if errors:
                    stage.add_slopes(own, mean.slope[mine], slopes)
        covariances = [stage.covariance() for stage in stages] if errors else [np.zeros((count, count))]
        return Totals(bias, np.sum(covariances, axis=0))


def corrected(plugin: Floats, bias: Floats, fit: Fit, log: Log) -> Floats:
    """The totals with their correction, where that second-order approximation holds."""
    if (broken := (plugin > 0) & (plugin + bias <= 0)).any():
        log.warn(
            f"{counted(int(broken.sum()), 'value')} of `{fit.plan.name}` could not be bias-corrected",
            fit.plan.span,
            "the random terms are too uncertain there for the approximation, so the plug-in value stands",
            help="use fewer random terms, or leave out what has very few data",
        )
    return np.where(broken, plugin, plugin + bias)


def _expand(fit: Fit, linearised: Linearised) -> tuple[Floats, by_row.Expansion]:
    predictors = linearised.at([(posterior.psi, posterior.mode) for posterior in fit.posteriors])
    mean = by_row.expand(fit.plan.family.expected, predictors, np.zeros((0, predictors.shape[1])), len(predictors))
    counts = linearised.known & ~linearised.zero
    return predictors, by_row.Expansion(*(np.where(counts, array, 0) for array in mean))


class _Stage:
    """Gathers the slopes of the totals in one stage's parameters and latent values."""

    def __init__(self, posterior: Posterior, example: StageRows, count: int) -> None:
        self.posterior, self.codings = posterior, example.codings
        self.cholesky = posterior.factor(example.loadings.links()) if example.loadings else None
        self.inverse = self.cholesky.selected_inverse() if self.cholesky else np.zeros(0)
        self.by_cell = [np.zeros((coding.shape[0], count)) for coding in self.codings]
        self.by_latent = np.zeros((len(posterior.mode) if self.cholesky else 0, count))

    def bias(self, rows: StageRows, slope: Floats, curvature: Floats) -> Floats:
        if not (z := rows.loadings) or not self.cholesky:
            return np.zeros(slope.shape[1])
        variance = z.leverages(self.inverse, z.slots(self.cholesky.pattern))
        spread = (variance * curvature[: z.predictors, : z.predictors]).sum(axis=(0, 1))
        return spread / 2 - (slope[: z.predictors] * z.times(self.posterior.shift)).sum(axis=0)

    def add_slopes(self, rows: StageRows, slope: Floats, sums: sparse.csr_array) -> None:
        for cells, own, out in zip(rows.cells, slope, self.by_cell, strict=True):
            add_gram(cells, own, sums, out)
        if rows.loadings:
            rows.loadings.add_cross(slope[: rows.loadings.predictors], sums, self.by_latent)

    def covariance(self) -> Floats:
        fixed = np.vstack([coding.T @ by_cell for coding, by_cell in zip(self.codings, self.by_cell, strict=True)])
        by_psi = np.pad(fixed, ((0, len(self.posterior.psi) - len(fixed)), (0, 0)))
        return self.posterior.covariance_of(by_psi, self.by_latent, self.cholesky)
