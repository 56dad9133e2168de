"""What a fit's own parameters say about it: aliasing, boundaries, ranges and failure, each with its remedy."""

import numpy as np

from cpuedsl.arrays import Bools
from cpuedsl.design.separation import infinite_names
from cpuedsl.model.boundaries import VANISHED
from cpuedsl.model.family import natural
from cpuedsl.model.fit import CONVERGED, Fit, StageFit
from cpuedsl.model.layout import Layout, Parameter
from cpuedsl.model.scheme import Scheme
from cpuedsl.problems import Log, listing

_LOPSIDED = 10.0  # the ratio of the longest range to the shortest


def _place(layout: Layout, part: str) -> str:
    return f"`{layout.plan.name}`" if part == "main" else f"the {part} part of `{layout.plan.name}`"


def report_layout(layout: Layout, scheme: Scheme, log: Log) -> None:
    """What is known before the fit."""
    plan = layout.plan
    for k, (linear, design) in enumerate(zip(plan.linears, layout.designs, strict=False)):
        place = _place(layout, linear.part)
        if design.aliased:
            log.note(
                f"{place} drops the aliased {listing(design.aliased)}: earlier columns determine them, or they have no rows"
            )
        low = "no catch" if plan.family.certain[k] == 0 else "no catch above 1"
        high = "no sign of extra zeros" if plan.zeros == "zero_inflated" else "no zeros"
        outcomes = {
            -1: "the expected catch there is exactly 0" if low == "no catch" else "the catch there is 1",
            1: "presence there is 1",
        }
        for sign, fact in ((-1, low), (1, high)):
            if names := infinite_names(design.infinite, scheme.encodings, sign):
                whole = "intercept" in names
                log.warn(
                    f"{place} is at a boundary: there is {fact} in {'the data' if whole else listing(names, 60)}",
                    plan.span,
                    f"the coefficient is infinite, so {outcomes[sign]}, with no error",
                    help=f"the simpler `family {plan.base}` fits as well"
                    if whole and plan.zeros
                    else "leave it so, merge thin levels, or make the factor a random term",
                )


def report_fit(fit: Fit, scheme: Scheme, log: Log) -> None:
    for stage in fit.stages:
        report_layout(stage.layout, scheme, log)
        _report_boundaries(stage, log)
        for part, message, help in range_findings(stage, scheme):
            log.warn(
                f"in {_place(stage.layout, part)}, {message}",
                scheme.geometry.name.span if scheme.geometry else None,
                help=help,
            )
        if not stage.converged:
            notes = []
            if stage.max_gradient >= CONVERGED:
                steep = ~stage.boundary & (np.abs(stage.gradient) >= max(CONVERGED, stage.max_gradient / 3))
                notes.append(
                    f"the largest gradient is {stage.max_gradient:.3g}, in {named(stage, steep)}; it must be under {CONVERGED}"
                )
            if stage.flat.any():
                notes.append(
                    f"the data can't determine {named(stage, stage.flat)}: the likelihood is flat in that direction"
                )
            log.warn(
                f"`{fit.plan.name}` did not converge, and is never selected",
                fit.plan.span,
                *notes,
                help="remove or simplify the terms named; two of them may describe the same pattern",
            )


def named(stage: StageFit, mask: Bools) -> str:
    def name(p: Parameter) -> str:
        return f"`{p.name}`" + ("" if p.part == "main" else f" ({p.part})")

    return listing(name(p) for p, chosen in zip(stage.layout.parameters, mask, strict=True) if chosen)


def _report_boundaries(stage: StageFit, log: Log) -> None:
    layout, psi = stage.layout, stage.posterior.psi
    plan, vanished = layout.plan, set[tuple[str, str]]()
    spans = {(plan.linears[field.predictor].part, field.term.name): field.term for field in layout.fields}
    for p, value in ((p, value) for p, value, held in zip(layout.parameters, psi, stage.boundary, strict=True) if held):
        place, term = _place(layout, p.part), spans.get((p.part, p.owner))
        if term and p.kind == "sd" and value < np.log(VANISHED):
            vanished.add((p.part, p.owner))
            help = (
                "the curve is a straight line: `linear` gives the same"
                if term.name == term.slope
                else "the fit stands; without the term it would be the same, with fewer parameters"
            )
            log.warn(f"`{p.owner}` has vanished from {place}: its SD is at the boundary of 0", term.span, help=help)
        elif term and p.kind == "sd":
            log.warn(
                f"the SD of `{p.owner}` in {place} runs to infinity",
                term.span,
                help="the term fits the rows perfectly: remove it, or merge its levels",
            )
        elif term and (p.part, p.owner) not in vanished:
            help = (
                "the term does not change in time: drop its time argument, or try `RW`"
                if value > 0
                else "the term alternates from step to step: try `IID`"
            )
            log.warn(f"`{p.name}` in {place} is at the boundary of {1 if value > 0 else -1}", term.span, help=help)
    for dispersion in plan.family.dispersions:
        for high in (False, True):
            mask = stage.boundary & layout.where("dispersion", owner=dispersion.name) & ((psi > 0) == high)
            if mask.any():
                limit = natural(dispersion.scale, np.inf if high else -np.inf)
                help = (
                    "the fit stands; a simpler family may do as well"
                    if not plan.dispersion_by
                    else "those levels may have too few rows: use a coarser `dispersion by`"
                )
                log.warn(
                    f"{named(stage, mask)} of `{plan.name}` is at the boundary of {limit:g}".replace(
                        "of inf", "of infinity"
                    ),
                    plan.family_span,
                    help=help,
                )
    marked = {
        design.terms[k]
        for design in layout.designs
        for cells in design.infinite
        for k in range(len(design.terms))
        if set(cells.factors) == set(design.terms[k])
    }
    unexplained = stage.endless & np.array(
        [
            not any(":".join(t) == p.owner or (marked and p.owner == "intercept") for t in marked)
            for p in layout.parameters
        ],
        bool,
    )
    if unexplained.any() and () not in marked:
        log.warn(
            f"`{plan.name}` is at a boundary: {named(stage, unexplained)} run to infinity",
            plan.span,
            "they separate rows with no catch, or with no zeros, from the rest",
            help="merge thin levels or simplify those terms, and check that the index does not change",
        )


def range_findings(stage: StageFit, scheme: Scheme) -> list[tuple[str, str, str]]:
    """The part, the fault and the remedy, for each range that the mesh or the domain can't support."""
    found, geometry = [], scheme.geometry
    for part, shortest, longest in ranges(stage):
        assert geometry
        reach = np.sqrt(shortest * longest)
        if reach < geometry.spacing:
            message = f"the range, {reach:,.3g} km, is under the mesh's spacing of {geometry.spacing:,.3g} km"
            found.append(
                (part, message, "use more `knots`; if the range shrinks with the mesh, the fields are only noise")
            )
        if reach > geometry.extent:
            message = f"the range, {reach:,.0f} km, is beyond the domain's length of {geometry.extent:,.0f} km"
            found.append(
                (part, message, "the fields are nearly flat: fixed effects of time and position may do as well")
            )
        if longest > _LOPSIDED * shortest:
            message = f"the anisotropy has run away: the ranges are {shortest:,.3g} km one way and {longest:,.0f} km the other"
            found.append(
                (
                    part,
                    message,
                    "remove `anisotropic`, or add the gradient as a fixed effect, such as depth or latitude",
                )
            )
    return found


def ranges(stage: StageFit) -> list[tuple[str, float, float]]:
    """The shortest and longest range in km, for each part that has a field left."""
    layout, psi, found = stage.layout, stage.posterior.psi, []
    for k, linear in enumerate(layout.plan.linears):
        sds = [
            psi[layout.where("sd", part=linear.part, owner=f.term.name)]
            for f in layout.fields
            if f.predictor == k and f.term.spatial
        ]
        if sds and np.exp(max(sd[0] for sd in sds)) >= VANISHED:
            log_range, h1, h2 = np.append(psi[layout.where("range", "anisotropy", part=linear.part)], [0, 0])[:3]
            stretch = np.sqrt(np.linalg.eigvalsh([[np.exp(h1), h2], [h2, (1 + h2**2) * np.exp(-h1)]]))
            found.append((linear.part, *(np.exp(log_range) * stretch).tolist()))
    return found
