"""Which steps of a domain a model can predict, and so the weight of each of its rows. This needs no fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpuedsl.analysis.domain import Domain
from cpuedsl.arrays import Bools, Floats
from cpuedsl.data.labels import name_key
from cpuedsl.model.layout import Layout
from cpuedsl.model.plan import Plan
from cpuedsl.model.predictor import Predictor
from cpuedsl.problems import Log, error, listing


@dataclass(frozen=True)
class Coverage:
    predictor: Predictor
    weights: Floats  # by group and step: what a row's area is multiplied by
    areas: Floats  # of each group
    known_steps: Bools

    @property
    def kept(self) -> Bools:
        return self.weights.any(axis=1)


def cover(domain: Domain, plan: Plan, layouts: Sequence[Layout], log: Log, last_step: int | None = None) -> Coverage:
    """Steps after `last_step` are left out without a word."""
    axis, index, scheme = domain.scheme.axis, domain.index, domain.scheme
    wanted = np.arange(axis.size) <= (axis.size if last_step is None else last_step)
    _check_fields(domain, plan)
    predictor = Predictor(
        scheme, layouts, domain.examples.take(np.flatnonzero(wanted[domain.example_steps])), domain.held
    )
    unknown = ~predictor(domain.examples).known
    failed = np.zeros(domain.row_areas.shape, bool)
    failed[domain.example_groups[unknown], domain.example_steps[unknown]] = True
    absent = ~domain.row_areas.any(axis=0)

    by = {name_key(name.name) for name in index.by}
    has_year, has_season, has_step = (
        bool(name) and name_key(name.name) in by for name in (axis.year, axis.season, axis.name)
    )  # type: ignore[union-attr]
    lost = failed | absent
    if not (has_step or (has_year and has_season)):  # a year is never averaged over fewer seasons than another
        lost = np.repeat(lost.reshape(len(lost), -1, axis.per_year).any(axis=2), axis.per_year, axis=1)
        lost = lost if has_year else np.broadcast_to(lost.any(axis=0), lost.shape)
    used = (domain.row_areas > 0) & ~lost & wanted
    if not used.any():
        raise error(
            f"the fixed effects of `{plan.name}` can predict no step of the index",
            plan.span,
            "each step needs a combination of levels that no fitted row has, or two terms can't be told apart",
            help="drop an interaction or a term that repeats another, or make it a random term",
        )
    _warn_of_steps(
        domain,
        plan,
        failed.any(axis=0) & wanted,
        absent & wanted,
        bool((lost & ~failed & ~absent & (domain.row_areas > 0)).any()),
        log,
    )
    _warn_of_means(predictor, log)
    steps = np.maximum(used.sum(axis=1), 1)
    weights = np.divide(1, domain.row_areas * steps[:, None], out=np.zeros(used.shape), where=used)
    areas = np.divide(domain.row_areas, domain.repeats, out=np.zeros(used.shape), where=used).sum(axis=1) / steps
    return Coverage(predictor, weights, areas, ~failed.any(axis=0) & wanted)


def _check_fields(domain: Domain, plan: Plan) -> None:
    for term in plan.random:
        if term.spatial and (held := [key for key in term.group if key in domain.held]):
            raise error(
                f"`{term.name}` has a field for each `{held[0]}`, but the index does not average over that",
                term.span,
                help=f"put `over {held[0]}` in the `index` block, or make it the season: `time t = (year, {held[0]})`",
            )


def _warn_of_steps(domain: Domain, plan: Plan, failed: Bools, absent: Bools, whole_years: bool, log: Log) -> None:
    axis = domain.scheme.axis
    notes = ["so is the rest of each such year: a year is never averaged over fewer seasons"] * whole_years
    if failed.any():
        step = (axis.name or axis.year).name
        log.warn(
            f"the index leaves out {listing(map(axis.label, np.flatnonzero(failed)), 20)}, which the fixed effects can't predict",
            plan.span,
            "no fitted row has that step, or a combination of levels that it needs",
            *notes,
            help=f"to fill such steps, model time as a random term such as `random drift({step}) ~ AR1`, not as a fixed one",
        )
    if absent.any():
        steps = listing(map(axis.label, np.flatnonzero(absent)), 20)
        log.warn(
            f"the index leaves out {steps}, for which the grid has no rows",
            domain.span,
            *notes,
            help="add them to the grid",
        )


def _warn_of_means(predictor: Predictor, log: Log) -> None:
    for layout, averages in zip(predictor.layouts, predictor.averages, strict=True):
        for linear, averaged in zip(layout.plan.linears, averages, strict=False):
            part = "" if linear.part == "main" else f" of the {linear.part} part"
            if averaged.left_out:
                log.warn(
                    f"the index's mean over levels{part} leaves out {listing(averaged.left_out)}",
                    layout.plan.span,
                    "their effect is infinite, or can't be estimated for every step; every step leaves them out alike",
                    help="merge thin levels with `let` and `case`, or make the factor a random term",
                )
            if averaged.following:
                log.warn(
                    f"{listing(f'`{term}`' for term in averaged.following)} can't be held fixed{part}, so the index includes its effect",
                    layout.plan.span,
                    "it can't be told apart from the model's factors, as with a number that has one value a year",
                    help="remove it, or the factor that determines it",
                )
