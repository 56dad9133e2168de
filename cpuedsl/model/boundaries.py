"""Which parameters of a fit are at a boundary, where the likelihood is flat and its curvature is rounding noise."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from cpuedsl.arrays import Bools, Floats
from cpuedsl.design.separation import find_infinite
from cpuedsl.laplace.loadings import add_gram
from cpuedsl.laplace.marginal import Evaluation
from cpuedsl.laplace.problem import Problem
from cpuedsl.laplace.search import Optimum
from cpuedsl.model.layout import Layout
from cpuedsl.model.sample import Sample
from cpuedsl.model.scheme import Scheme

VANISHED = 0.01  # an SD on the link scale
_WHOLLY_CORRELATED = 0.9995
_RANGE_REACH = 8.0  # times the domain, and into the mesh's spacing
_SATURATED = 1e-6  # information for each row that a direction moves


def at_boundary(layout: Layout, scheme: Scheme, optimum: Optimum) -> Bools:
    """Among the parameters other than coefficients."""
    psi, ran_off, where = optimum.at.psi, optimum.ran_off, layout.where
    flat = np.abs(np.diag(optimum.at.information)) < 5e-3
    vanished = where("sd") & (psi < np.log(VANISHED))
    boundary = vanished | (ran_off & ~where("coefficient")) | (where("dispersion") & flat & (np.abs(psi) > 5))
    boundary |= where("rho") & (np.abs(np.tanh(psi)) > _WHOLLY_CORRELATED)
    for k, linear in enumerate(layout.plan.linears):
        alive = False
        for field in (field for field in layout.fields if field.predictor == k):
            gone = (vanished & where("sd", part=linear.part, owner=field.term.name)).any()
            boundary |= gone & where("rho", part=linear.part, owner=field.term.name)
            alive |= field.term.spatial and not gone
        for reach in np.exp(psi[where("range", part=linear.part)]):
            assert scheme.geometry
            if not alive or reach < scheme.geometry.spacing / _RANGE_REACH:
                boundary |= where("range", "anisotropy", part=linear.part)
            elif reach > scheme.geometry.extent * _RANGE_REACH:
                boundary |= where("range", part=linear.part)
    return boundary


def endless_directions(problem: Problem, at: Evaluation) -> Floats:
    """Combinations of coefficients that are running to infinity: they move only rows whose fit is already perfect."""
    mask = problem.is_coefficient
    gram = np.zeros(at.conditional.shape)
    for design in problem.designs[: problem.leading]:
        add_gram(design, problem.data[1], design, gram)
    directions = np.zeros((len(mask), 0))
    if mask.any():
        values, vectors = linalg.eigh(at.conditional[np.ix_(mask, mask)], gram[np.ix_(mask, mask)])
        found = vectors[:, np.abs(values) < _SATURATED]
        directions = np.zeros((len(mask), found.shape[1]))
        directions[mask] = found / np.abs(found).max(axis=0)
    return directions


def with_endless_cells(layout: Layout, sample: Sample, problem: Problem, psi: Floats, directions: Floats) -> Layout:
    """Marks as infinite the levels that only the fit has shown to be so, such as those with no zero-inflation."""
    if not directions.size or layout.plan.zeros == "poisson_link":  # there the two predictors' sum stays finite
        return layout
    designs = list(layout.designs)
    for k, linear in enumerate(layout.plan.linears):
        moved = np.abs(problem.designs[k] @ directions).max(axis=1) > 1e-3
        eta = problem.designs[k] @ psi + problem.offsets[k]
        pull = np.where(moved & (np.abs(eta) > 8), np.sign(eta), 0).astype(np.int8)
        used = designs[k].limits(sample.scheme.encodings, sample.rows.values, len(sample)) == 0
        cells, _ = find_infinite(linear.terms, sample.scheme.encodings, sample.rows.values, used, pull)
        designs[k] = replace(designs[k], infinite=(*designs[k].infinite, *cells))
    return replace(layout, designs=tuple(designs))
