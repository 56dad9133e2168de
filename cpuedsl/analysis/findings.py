"""What a fit's own parameters say about it: aliasing, boundaries and failure, each with its remedy."""

import numpy as np

from cpuedsl.analysis.ranges import range_faults
from cpuedsl.arrays import Bools
from cpuedsl.design.separation import find_infinite, infinite_names
from cpuedsl.design.terms import label
from cpuedsl.model.boundaries import VANISHED
from cpuedsl.model.family import natural
from cpuedsl.model.fit import CONVERGED, Fit, StageFit
from cpuedsl.model.layout import Layout
from cpuedsl.model.plan import Plan
from cpuedsl.model.sample import Sample
from cpuedsl.model.scheme import Scheme
from cpuedsl.problems import Log, listing

_VAGUE = 0.5  # the error of the log of an SD or a dispersion
_OPPOSED = -0.99  # the correlation of two such estimates


def place_of(plan: Plan, part: str) -> str:
    return f"`{plan.name}`" if part == "main" else f"the {part} part of `{plan.name}`"


def named(stage: StageFit, mask: Bools) -> str:
    chosen = [stage.layout.parameters[k] for k in np.flatnonzero(mask)]
    return listing(f"`{p.name}`" if p.part == "main" else f"`{p.name}` ({p.part})" for p in chosen)


def report_layout(layout: Layout, scheme: Scheme, log: Log) -> None:
    """What is known before the fit."""
    plan = layout.plan
    for k, (linear, design) in enumerate(zip(plan.linears, layout.designs, strict=False)):
        place = place_of(plan, linear.part)
        if design.aliased:
            reason = "a column is aliased when earlier columns determine it, or when it has no rows"
            log.note(f"{place} drops the aliased {listing(design.aliased)}", None, reason)
        for sign in (-1, 1):
            if not (names := infinite_names(design.infinite, scheme.encodings, sign)):
                continue
            fact, outcome = _meaning_of_infinity(plan, k, sign)
            where, help = listing(names, 60), "leave it so, merge thin levels, or make the factor a random term"
            if "intercept" in names:
                where = "the data" if len(names) == 1 else "the rest of the data"
                help = "the fit stands; a family with one part would fit as well" if linear.part != "main" else help
            log.warn(
                f"{place} is at a boundary: {fact} in {where}",
                plan.span,
                f"the coefficient is infinite, so {outcome}, with no error",
                help=help,
            )


def report_encounters(plan: Plan, sample: Sample, log: Log) -> None:
    """Under the Poisson link a level with no zeros need not be infinite, so the layout does not have it."""
    if plan.zeros != "poisson_link":
        return
    encodings, caught = sample.scheme.encodings, (sample.catch > 0).astype(np.int8)
    cells, _ = find_infinite(plan.linears[0].terms, encodings, sample.rows.values, sample.weights(plan) > 0, caught)
    if names := infinite_names(cells, encodings, 1):
        log.warn(
            f"for `{plan.name}` there are no zeros in {'the data' if 'intercept' in names else listing(names, 60)}",
            plan.span,
            "presence there rests on the sizes of the catches alone, and may run to its boundary of 1",
            help="the index stands; `tweedie`, or `delta` without the link, needs no zeros",
        )


def _meaning_of_infinity(plan: Plan, predictor: int, sign: int) -> tuple[str, str]:
    """What the rows of an infinite level have in common, and what the model makes of it."""
    if sign > 0:
        fact = "there is no sign of extra zeros" if plan.zeros == "zero_inflated" else "there are no zeros"
        return fact, "presence there is 1"
    if plan.family.certain[predictor] == 0:
        return "there is no catch", "the expected catch there is exactly 0"
    return "no catch is above 1", "a positive catch there is exactly 1"


def report_fit(fit: Fit, scheme: Scheme, log: Log) -> None:
    for stage in fit.stages:
        report_layout(stage.layout, scheme, log)
        _report_random_terms(stage, log)
        _report_dispersions(stage, log)
        _report_separation(stage, log)
        if geometry := scheme.geometry:
            for part, message, help in range_faults(stage, geometry):
                log.warn(f"in {place_of(fit.plan, part)}, {message}", geometry.name.span, help=help)
        if stage.converged:
            _report_ridge(stage, log)
        else:
            _report_failure(stage, log)


def _report_ridge(stage: StageFit, log: Log) -> None:
    """Variances that only their sum determines. Just off the top of such a ridge, the Hessian passes as positive."""
    covariance, plan = stage.posterior.covariance, stage.layout.plan
    errors = np.sqrt(np.abs(np.diag(covariance)))
    vague = stage.layout.where("sd", "dispersion") & (errors > _VAGUE)
    opposed = np.outer(vague, vague) & (covariance < _OPPOSED * np.outer(errors, errors))
    if opposed.any():
        log.warn(
            f"in `{plan.name}`, the data can hardly tell {named(stage, opposed.sum(axis=0) > 0)} apart",
            plan.span,
            "one can grow as another shrinks with no change in the fit, and the index may move with them",
            help="remove a random term whose levels have too few rows, or use a family with one dispersion",
        )


def _report_failure(stage: StageFit, log: Log) -> None:
    plan, steepest, notes = stage.layout.plan, stage.max_gradient, []
    if steepest >= CONVERGED:
        steep = ~stage.boundary & (np.abs(stage.gradient) >= max(CONVERGED, steepest / 3))
        notes.append(f"the largest gradient is {steepest:.3g}, in {named(stage, steep)}; it must be under {CONVERGED}")
    if stage.flat.any():
        notes.append(f"the data can't determine {named(stage, stage.flat)}: the likelihood is flat in that direction")
    help = "remove or simplify the terms named; two of them may describe the same pattern"
    log.warn(f"`{plan.name}` did not converge, so its index is not reported", plan.span, *notes, help=help)


def _report_random_terms(stage: StageFit, log: Log) -> None:
    layout, psi = stage.layout, stage.posterior.psi
    for field in layout.fields:
        term, part = field.term, layout.plan.linears[field.predictor].part
        place = place_of(layout.plan, part)
        sds, rhos = (psi[stage.boundary & layout.where(kind, part=part, owner=term.name)] for kind in ("sd", "rho"))
        if (sds < np.log(VANISHED)).any():
            help = "the fit stands; without the term it would be the same, with fewer parameters"
            if term.name == term.slope:
                help = "the curve is a straight line: `linear` gives the same"
            log.warn(f"`{term.name}` has vanished from {place}: its SD is at the boundary of 0", term.span, help=help)
            continue
        if len(sds):
            help = "the term fits the rows perfectly: remove it, or merge its levels"
            log.warn(f"the SD of `{term.name}` in {place} runs to infinity", term.span, help=help)
        for rho in rhos:
            help = "the term does not change in time: drop its time argument, or try `RW`"
            if rho < 0:
                help = "the term alternates from step to step: try `IID`"
            log.warn(f"`{term.name}.rho` in {place} is at the boundary of {np.sign(rho):g}", term.span, help=help)


def _report_dispersions(stage: StageFit, log: Log) -> None:
    layout, plan = stage.layout, stage.layout.plan
    help = "the fit stands; a simpler family may do as well"
    if plan.dispersion_by:
        help = "those levels may have too few rows: use a coarser `dispersion by`"
    for dispersion in plan.family.dispersions:
        stuck = stage.boundary & layout.where("dispersion", owner=dispersion.name)
        for end in (-np.inf, np.inf):
            if (mask := stuck & ((stage.posterior.psi > 0) == (end > 0))).any():
                limit = natural(dispersion.scale, end)
                shown = "infinity" if np.isinf(limit) else f"{limit:g}"
                message = f"`{plan.name}` has {named(stage, mask)} at the boundary of {shown}"
                log.warn(message, plan.family_span, help=help)


def _report_separation(stage: StageFit, log: Log) -> None:
    """Coefficients that run to infinity, other than those of the levels that `report_layout` has named."""
    layout, plan = stage.layout, stage.layout.plan
    explained = {
        label(term)
        for design in layout.designs
        for term in design.terms
        if any(set(cells.factors) == set(term) for cells in design.infinite)
    }
    if "intercept" in explained:
        return
    explained |= {"intercept"} if explained else set()
    if (endless := stage.endless & np.array([p.owner not in explained for p in layout.parameters], bool)).any():
        log.warn(
            f"`{plan.name}` is at a boundary: there is no finite estimate of {named(stage, endless)}",
            plan.span,
            "those terms separate rows with no catch, or with no zeros, from the rest",
            help="merge thin levels or simplify those terms, and check that the index does not change",
        )
