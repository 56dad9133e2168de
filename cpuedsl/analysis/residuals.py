"""Fitted values and residuals of the fitted rows, and new catches drawn for them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpuedsl.analysis.columns import beside_keys, time_columns
from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace import rows as by_row
from cpuedsl.laplace.prior import Precision
from cpuedsl.laplace.threads import serial_blas
from cpuedsl.model.compile import blocks_of
from cpuedsl.model.family import Family
from cpuedsl.model.fit import Fit, StageFit
from cpuedsl.model.predictor import Linearised, Predictor, StageRows
from cpuedsl.model.sample import Sample
from cpuedsl.model.scheme import Rows, Scheme


@dataclass(frozen=True)
class Fitted:
    """The family's predictors on the fitted rows: at the mode, and at one draw of the latent values."""

    linearised: Linearised
    at_mode: Floats
    at_draw: Floats


def linearise(fit: Fit, scheme: Scheme, rows: Rows) -> Linearised:
    return Predictor(scheme, fit.layouts, rows)(rows)


def fitted(fit: Fit, sample: Sample, rng: np.random.Generator) -> Fitted:
    """Under the true model, residuals at the mode look too small; those at a draw from the posterior don't."""
    linearised, draws = linearise(fit, sample.scheme, sample.rows), []
    with serial_blas():
        for posterior in fit.posteriors:
            noise = posterior.factor().colour(rng.standard_normal(len(posterior.mode))) if len(posterior.mode) else 0
            draws.append((posterior.psi, posterior.mode - posterior.shift + noise))
    return Fitted(linearised, linearised.at([(p.psi, p.mode) for p in fit.posteriors]), linearised.at(draws))


def prior_draw(fit: Fit, scheme: Scheme, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
    """Each stage's fitted parameters, with new latent values from their prior."""
    with serial_blas():
        priors = [
            Precision(blocks_of(s.layout, scheme), s.posterior.psi) if s.layout.fields else None for s in fit.stages
        ]
        return [(p.psi, prior.draw(rng) if prior else p.mode) for p, prior in zip(fit.posteriors, priors, strict=True)]


def draw_catch(fit: Fit, linearised: Linearised, predictors: Floats, rng: np.random.Generator) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(linearised.zero, 0.0, fit.plan.family.sample(rng, *predictors))


def quantile_residuals(family: Family, y: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
    """Dunn and Smyth's randomised residuals: standard normal under the true model."""
    with np.errstate(all="ignore"):
        below, at_most = family.distribution(_observed(family, y), predictors)
    return special.ndtri(np.clip(below + rng.random(len(y)) * (at_most - below), 1e-15, 1 - 1e-15))


def _observed(family: Family, catch: Floats) -> Floats:
    return (catch > 0).astype(float) if family.response == "presence" else catch


def _at_mode(family: Family, catch: Floats, predictors: Floats) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        mean, variance = family.moments(*predictors)
        pearson = np.where(variance > 1e-15, (_observed(family, catch) - mean) / np.sqrt(variance), 0)
    return {"fitted": np.where(mean > 1e-20, mean, 0), "pearson": pearson}


def residual_table(
    fit: Fit, sample: Sample, lines: Ints, values: Fitted, quantile: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """A delta model has columns for each part, on its own rows, too. Without random terms there is Cook's distance."""
    scheme, y = sample.scheme, sample.catch
    columns: dict[str, np.ndarray] = {"line": lines}
    if scheme.geometry and sample.rows.places:
        columns |= scheme.geometry.coordinates(sample.rows.places.km)
    columns |= {
        "catch": y,
        "effort": sample.rows.effort,
        **_at_mode(fit.plan.family, y, values.at_mode),
        "quantile": quantile,
    }
    first = 0
    for stage, rows in zip(fit.stages, values.linearised.stages, strict=True):
        plan, mine, found = stage.layout.plan, slice(first, first := first + len(rows.cells)), {}
        own = (y > 0) | (not plan.positives_only)
        if len(fit.stages) > 1:
            found = _at_mode(plan.family, y[own], values.at_mode[mine, own])
            found["quantile"] = quantile_residuals(plan.family, y[own], values.at_draw[mine, own], rng)
        if not fit.plan.random:
            distances = _cook(stage, rows, np.where(own, y, 1), sample.weights(plan) * own, values.at_mode[mine])
            found["cook"] = distances[own]
        for name, column in found.items():
            key = name if len(fit.stages) == 1 else f"{name}_{plan.linears[0].part}"
            columns[key] = np.full(len(y), np.nan)
            columns[key][own] = column
    table = beside_keys(time_columns(scheme.axis, sample.steps), columns)
    return table[["line", *table.columns.drop("line")]]


def _cook(stage: StageFit, rows: StageRows, y: Floats, weights: Floats, predictors: Floats) -> Floats:
    """The mean square of the one-step change in the coefficients, in units of their errors, when a row is left out."""
    layout, count = stage.layout, len(stage.layout.plan.linears)
    loss = by_row.expand(layout.plan.family.loss, predictors, np.array([y, weights]), count)
    spans = [layout.span(k) for k in range(count)]
    leverage = np.zeros((len(y), count, count))
    for some in np.array_split(np.arange(len(y)), len(y) // 20_000 + 1):
        designs = [rows.cells[k][some] @ rows.codings[k] for k in range(count)]
        for i, j in np.ndindex(count, count):
            leverage[some, i, j] = (
                designs[j].multiply(designs[i] @ stage.posterior.covariance[spans[i], spans[j]]).sum(axis=1)
            )
    left = np.eye(count) - loss.curvature.transpose(2, 0, 1) @ leverage
    usable = np.linalg.det(np.nan_to_num(left)) > 1e-8
    pull = np.linalg.solve(np.where(usable[:, None, None], left, np.eye(count)), loss.slope.T[:, :, None])[:, :, 0]
    return np.where(usable, np.einsum("ni,nij,nj->n", pull, leverage, pull) / max(spans[-1].stop, 1), np.nan)
