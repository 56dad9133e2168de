"""Held variables that the model's other terms determine, and that therefore can't stand at one mean for every row.

A row is moved, in the cells of such a variable alone, by the least that lets it be estimated. A number with one value a
year then takes that year's value, and months within a quarter are averaged over the row's own quarter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from cpuedsl.arrays import Floats, Ints
from cpuedsl.design.matrix import Design, Encodings, factors_of, spans_of
from cpuedsl.design.terms import Keys

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Untangled:
    """A design's coding and defects with those moves made."""

    coding: sparse.csr_array
    defects: sparse.csr_array
    absorbed: tuple[Keys, ...] = ()  # the terms that were moved
    following: tuple[Keys, ...] = ()  # those of them that now change from row to row


def untangle(design: Design, encodings: Encodings, given: set[str], held: set[str]) -> Untangled:
    """`given` are the variables that the rows have, and `held` those that are meant to be the same in all of them."""
    found = Untangled(design.coding, design.defects)
    if not design.defects.nnz:
        return found
    spans = zip(design.terms, spans_of(design.terms, encodings), strict=True)
    cells = {term: span.start + np.flatnonzero(~design.empty[span]) for term, span in spans}
    moving = {term: own for term, own in cells.items() if term and set(term) <= given - held}

    numbers = [t for t in cells if t and set(t) <= held and not factors_of(t, encodings) and _touches(found, cells[t])]
    if numbers:
        free = np.concatenate([cells[term] for term in numbers])
        found = _moved(found, numbers, free, found.defects[free].toarray(), moving)
    for term, own in cells.items():
        alone = len(term) == 1 and sum(term[0] in other for other in cells) == 1
        if alone and term[0] not in given and _touches(found, own):
            others = [cells[t] for t in cells if t and t != term and t not in moving]
            found = _if_nested(found, term, own, others, moving)
    return found


def _touches(found: Untangled, cells: Ints) -> bool:
    return bool(abs(found.defects[cells]).sum() > _ROUNDING)


def _if_nested(found: Untangled, term: Keys, own: Ints, others: list[Ints], moving: dict[Keys, Ints]) -> Untangled:
    """Moves a held factor that lies within a moving one, or that a moving one lies within."""
    basis = np.eye(found.defects.shape[1])
    if others:  # only the defects that spare the other held terms
        theirs = found.defects[np.concatenate(others)]
        values, vectors = linalg.eigh((theirs.T @ theirs).toarray())
        basis = vectors[:, values < _ROUNDING]
    if not basis.size:
        return found

    def contrasts(cells: Ints) -> Floats:
        defects = found.defects[cells] @ basis
        return defects - defects.mean(axis=0)

    def rank(cells: Ints) -> int:
        return int(np.linalg.matrix_rank(contrasts(cells), _ROUNDING))

    shared = rank(own)
    if shared and any(len(cells) - 1 == shared == rank(cells) for cells in (own, *moving.values())):
        return _moved(found, [term], own, contrasts(own) @ basis.T, moving)
    return found


def _moved(found: Untangled, terms: list[Keys], free: Ints, effect: Floats, moving: dict[Keys, Ints]) -> Untangled:
    """`effect` is what a move in each of the `free` cells does to the defects."""
    pull = sparse.csr_array(found.defects @ sparse.csr_array(np.linalg.pinv(effect, 1e-9)))
    follows = any(abs(pull[cells]).sum() > _ROUNDING for cells in moving.values())
    return Untangled(
        coding=sparse.csr_array(found.coding - pull @ found.coding[free]),
        defects=sparse.csr_array(found.defects - pull @ found.defects[free]),
        absorbed=(*found.absorbed, *terms),
        following=(*found.following, *terms) if follows else found.following,
    )
