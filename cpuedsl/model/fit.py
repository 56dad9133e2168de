"""Fitting a model: each stage from the data's own scale or from an earlier fit, with other starts if it stalls."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Bools, Floats
from cpuedsl.laplace.marginal import Evaluation, Marginal
from cpuedsl.laplace.posterior import Posterior, hessian_at, invert_within, posterior_at
from cpuedsl.laplace.problem import Problem
from cpuedsl.laplace.search import Limits, Optimum, minimise
from cpuedsl.laplace.threads import serial_blas
from cpuedsl.model.boundaries import at_boundary, endless_directions, with_endless_cells
from cpuedsl.model.compile import compile_stage, first_guess, limits_of
from cpuedsl.model.layout import Layout, lay_out_stage
from cpuedsl.model.plan import Plan
from cpuedsl.model.sample import Sample
from cpuedsl.problems import Log, error

CONVERGED = 0.01  # the largest gradient
_MOST_STARTS = 6

Start = dict[tuple[str, str], float]  # unconstrained values, by part and name


@dataclass(frozen=True)
class StageFit:
    layout: Layout
    posterior: Posterior
    nll: float
    gradient: Floats
    boundary: Bools
    endless: Bools  # coefficients that run to infinity
    flat: Bools  # parameters in a direction in which the Hessian is not positive

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient[~self.boundary]).max(initial=0))

    @property
    def converged(self) -> bool:
        return self.max_gradient < CONVERGED and not self.flat.any()


@dataclass(frozen=True)
class Fit:
    plan: Plan
    stages: tuple[StageFit, ...]

    @property
    def nll(self) -> float:
        return sum(stage.nll for stage in self.stages)

    @property
    def counts(self) -> list[int]:
        return [count for stage in self.stages for count in stage.layout.counts]

    @property
    def converged(self) -> bool:
        return all(stage.converged for stage in self.stages)

    @property
    def layouts(self) -> list[Layout]:
        return [stage.layout for stage in self.stages]

    @property
    def posteriors(self) -> list[Posterior]:
        return [stage.posterior for stage in self.stages]

    def as_start(self) -> Start:
        return {key: value for stage in self.stages for key, value in start_from(stage).items()}


def start_from(stage: StageFit) -> Start:
    """Its estimates but those at a boundary, from which a search is slow to return."""
    usable = ~stage.boundary & ~(stage.endless.any() & stage.layout.where("coefficient"))
    triples = zip(stage.layout.parameters, stage.posterior.psi, usable, strict=True)
    return {(parameter.part, parameter.name): float(value) for parameter, value, use in triples if use}


def fit_model(
    plan: Plan, sample: Sample, start: Start | None = None, errors: bool = True, log: Log | None = None
) -> Fit:
    """Without `errors` the covariance is left at zero, and convergence is judged by the gradient alone."""
    return Fit(plan, tuple(fit_stage(stage, sample, start, errors, log) for stage in plan.stages()))


def fit_stage(
    plan: Plan, sample: Sample, start: Start | None = None, errors: bool = True, log: Log | None = None
) -> StageFit:
    with serial_blas():
        layout, active = lay_out_stage(plan, sample)
        if not active.any():
            return _certain(layout)
        sample = sample if active.all() else sample.take(np.flatnonzero(active))
        marginal, limits = Marginal(compile_stage(layout, sample)), limits_of(layout, sample.scheme)
        title = f"fitting {plan.name}" + (
            f" ({plan.linears[0].part})" if plan.linears[0].part != "main" and not plan.zeros else ""
        )

        def progress(step: int, at: Evaluation) -> None:
            if log:
                log.progress(f"{title}: step {step}, nll {at.value:.3f}")

        best: StageFit | None = None
        starts, merged = _starts(layout, sample, marginal.problem, limits, start or {}), None
        psi: Floats | None = next(starts)
        for tried in range(_MOST_STARTS):
            optimum = None if psi is None else minimise(marginal, psi, limits, progress=progress)
            # Another point of a flat ridge is no better, but a stalled search gives way to one that ends nearly as low.
            stalled = best and (best.max_gradient >= CONVERGED or merged is not None)
            if optimum and (not best or optimum.value < best.nll + (0.02 if stalled else -1e-5)):
                if log and errors:
                    log.progress(f"{title}: standard errors")
                found = _conclude(layout, sample, marginal, optimum, errors)
                best = found if not best or found.converged or found.nll < best.nll else best
            # With every field gone the range is unknown, and another range might have found one.
            lost_range = best and errors and tried < 2 and _has_lost_its_fields(best)
            if best and best.converged and not lost_range:
                break
            merged = _without_twins(best, limits) if best and optimum and best.nll == optimum.value else None
            psi = next(starts, None) if merged is None else merged
        if not best:
            raise error(
                f"the likelihood of `{plan.name}` is not finite at any starting value",
                plan.span,
                help="look for extreme values in the catch, the effort and any offset",
            )
        return best


def _starts(layout: Layout, sample: Sample, problem: Problem, limits: Limits, start: Start) -> Iterator[Floats]:
    guess, coefficients = np.clip(first_guess(layout, sample), limits.lower, limits.upper), layout.where("coefficient")
    given = np.array([start.get((p.part, p.name), np.nan) for p in layout.parameters])
    inherits = coefficients.any() and np.isfinite(given[coefficients]).all()
    if inherits:
        yield np.where(np.isnan(given), guess, given)
    plain = _without_fields(problem, guess, limits) if layout.fields else guess
    yield plain if inherits else np.where(np.isnan(given) | coefficients, plain, given)
    if layout.fields:
        for reach, size in ((-1.0, 0.7), (1.0, -0.7), (0.0, -1.5)):
            yield (
                np.where(layout.where("rho"), -0.3 * reach, plain)
                + reach * layout.where("range")
                + size * layout.where("sd")
            )
    else:
        for shift in (1.5, -1.5):
            yield guess + shift * (
                layout.where("dispersion") | (layout.where("coefficient", part="presence", owner="intercept"))
            )


def _has_lost_its_fields(fit: StageFit) -> bool:
    layout = fit.layout
    spatial = [
        (layout.plan.linears[field.predictor].part, field.term.name) for field in layout.fields if field.term.spatial
    ]
    alive = {part for part, name in spatial if not fit.boundary[layout.where("sd", part=part, owner=name)].any()}
    return any(part not in alive for part, _ in spatial)


def _without_twins(fit: StageFit, limits: Limits) -> Floats | None:
    """At a rho of 1 a term in time is the twin of one that is not, and only their summed variance is known.

    The same fit has that variance all in the other term, and this one vanished. None if there are no such twins.
    """
    layout, psi = fit.layout, fit.posterior.psi.copy()
    for k in np.flatnonzero(layout.where("rho") & fit.boundary & (psi > 0)):
        part = layout.parameters[k].part
        own = layout.where("sd", part=part, owner=layout.parameters[k].owner)
        others = np.flatnonzero(layout.where("sd", part=part) & fit.flat & ~own)
        if fit.flat[own].any():
            psi[others[:1]] = np.logaddexp(2 * psi[others[:1]], 2 * psi[own]) / 2
            psi[own], psi[k] = limits.lower[own], 0
    return None if np.array_equal(psi, fit.posterior.psi) else psi


def _without_fields(problem: Problem, guess: Floats, limits: Limits) -> Floats:
    """The guess with its coefficients and dispersions from a rough fit without random terms, kept from boundaries."""
    fixed = ~problem.is_of_prior
    reach = np.where(problem.is_coefficient, 12.0, 3.0) * fixed
    near = replace(limits, lower=np.maximum(limits.lower, guess - reach), upper=np.minimum(limits.upper, guess + reach))
    optimum = minimise(Marginal(replace(problem, loadings=None, blocks=())), guess, near, tolerance=10.0)
    return optimum.at.psi if optimum else guess


def _conclude(layout: Layout, sample: Sample, marginal: Marginal, optimum: Optimum, errors: bool) -> StageFit:
    at, problem = marginal.make_latest(optimum.at), marginal.problem
    boundary, directions = at_boundary(layout, sample.scheme, optimum), endless_directions(problem, at)
    posterior, flat = posterior_at(marginal, at), directions[:, :0]
    if errors:
        absurd = np.where(layout.where("coefficient"), 300.0, 20.0)  # errors on the link and the log scale
        covariance, flat = invert_within(hessian_at(marginal, at, ~boundary), ~boundary, directions, absurd)
        posterior = replace(posterior, covariance=covariance)
    return StageFit(
        layout=with_endless_cells(layout, sample, problem, at.psi, directions),
        posterior=posterior,
        nll=optimum.value,
        gradient=at.gradient,
        boundary=boundary,
        endless=np.abs(directions).max(axis=1, initial=0) > 1e-3,
        flat=(np.abs(flat) > 0.25 * np.abs(flat).max(axis=0, initial=0)).any(axis=1),
    )


def _certain(layout: Layout) -> StageFit:
    """The fit of a stage in which every row is certain, such as presence in data without zeros."""
    none, empty, no = np.zeros(0), sparse.csr_array((0, 0)), np.zeros(0, bool)
    return StageFit(
        layout, Posterior(none, np.zeros((0, 0)), none, none, empty, empty, np.zeros((0, 3))), 0.0, none, no, no, no
    )
