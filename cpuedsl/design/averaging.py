"""Least-squares means: a design for rows that lack some of its factors, which are held at the mean of their levels.

The mean is over the combinations of held levels that can be estimated, and are finite, for every row alike. That is a
property of the model's column space, so it depends neither on the order of levels nor on which column was dropped.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.design.confounding import untangle
from cpuedsl.design.encodings import Values
from cpuedsl.design.matrix import Design, Encodings, cell_name, cell_numbers, factors_of, shape_of, spans_of, spread
from cpuedsl.design.terms import Keys
from cpuedsl.problems import error, listing

_MOST_COMBINATIONS = 5_000_000
_ESTIMABLE = 1e-6


@dataclass(frozen=True)
class Averaged:
    """A design without its held factors. Rows are spread over `terms`, and `coding` takes them to the coefficients."""

    terms: tuple[Keys, ...]
    coding: sparse.csr_array
    empty: Bools
    defects: Floats
    left_out: tuple[str, ...]  # levels and cells that are not in the mean
    absorbed: tuple[Keys, ...]  # held terms that other terms determine
    following: tuple[Keys, ...]  # those of them that change from row to row

    def estimable(self, cells: sparse.csr_array) -> Bools:
        lacking = abs(cells) @ self.empty.astype(float)
        return (lacking == 0) & (np.abs(cells @ self.defects) < _ESTIMABLE).all(axis=1)


def average(design: Design, encodings: Encodings, rows: Values, count: int, constant: set[str]) -> Averaged:
    """`rows` are examples of every kind of row that is to be predicted; the factors that they lack are held.

    `constant` names the variables that are meant to be the same in every row.
    """
    spans, untangled = spans_of(design.terms, encodings), untangle(design, encodings, set(rows), constant)
    # Two random mixtures of the defects show whatever all of them would.
    defects = untangled.defects @ np.random.default_rng(0).uniform(1, 2, (untangled.defects.shape[1], 2))
    defects[np.abs(defects) < 1e-10] = 0
    held = [key for key in dict.fromkeys(key for term in design.terms for key in term) if key not in rows]
    tangled = {key for term, span in zip(design.terms, spans, strict=True) if defects[span].any() for key in term}

    groups = [{key} for key in held]
    troubled = [t for t, span in zip(design.terms, spans, strict=True) if len(t) > 1 and design.empty[span].any()]
    for linked in [tangled, *map(set, troubled), *(set(cells.factors) for cells in design.infinite)]:
        joined = set().union(*(group for group in groups if group & linked))
        groups = [group for group in groups if not group & linked] + [joined] * bool(joined)
    weights: dict[Keys, Floats] = {}
    for group in groups:
        keys = tuple(key for key in held if key in group)
        own_defects = defects if group & tangled else defects[:, :0]
        allowed = _allowed(design, encodings, spans, own_defects, keys, rows, count)
        weights[keys] = allowed / allowed.sum() if allowed.any() else np.full(allowed.shape, 1 / allowed.size)

    means = [_mean_over(term, encodings, weights) for term in design.terms]
    mean = sparse.csr_array(sparse.block_diag(means))
    return Averaged(
        terms=tuple(tuple(key for key in term if key in rows) for term in design.terms),
        coding=sparse.csr_array(mean @ untangled.coding),
        empty=mean @ design.empty.astype(float) > 0,
        defects=mean @ defects,
        left_out=_left_out(design, encodings, weights),
        absorbed=untangled.absorbed,
        following=untangled.following,
    )


def _allowed(
    design: Design, encodings: Encodings, spans: list[slice], defects: Floats, keys: Keys, rows: Values, count: int
) -> Bools:
    """Which combinations of the levels of `keys` enter the mean."""
    shape = shape_of(keys, encodings)
    size = math.prod(shape)
    if size > _MOST_COMBINATIONS:
        raise error(
            f"{listing(f'`{key}`' for key in keys)} overlap in {size:,} combinations of levels, too many to average",
            help="drop a term that repeats another, or fix a factor with `at` in the index",
        )
    levels: Values = dict(zip(keys, np.unravel_index(np.arange(size), shape), strict=True))
    known = set(keys) | set(rows)
    parts = [
        (term, span)
        for term, span in zip(design.terms, spans, strict=True)
        if set(term) <= known and (set(term) & set(keys) or defects[span].any())
    ]
    infinite = [cells for cells in design.infinite if set(cells.factors) & set(keys)]
    varying = {key for term, _ in parts for key in term} | {key for cells in infinite for key in cells.factors}
    examples = distinct_rows({key: rows[key] for key in sorted(varying - set(keys))}, count)

    # A level with no rows at all is left out even where its only terms also hold factors of another group.
    present = np.ones(size, bool)
    for term, span in zip(design.terms, spans, strict=True):
        has_rows = ~design.empty[span].reshape(shape_of(term, encodings))
        for axis, key in enumerate(term):
            if key in keys:
                present &= np.isin(levels[key], np.nonzero(has_rows)[axis])
    fine = np.tile(present, (len(examples), 1))
    for k, row in enumerate(examples):
        values = levels | {key: np.repeat(rows[key][row : row + 1], size, 0) for key in varying - set(keys)}
        defect = np.zeros((size, defects.shape[1]))
        for term, span in parts:
            cells = spread([term], encodings, values, size)
            fine[k] &= (abs(cells) @ design.empty[span].astype(float) == 0) | (not set(term) & set(keys))
            defect += cells @ defects[span]
        fine[k] &= (np.abs(defect) < _ESTIMABLE).all(axis=1)
        for endless in infinite:
            fine[k] &= endless.signs[cell_numbers(endless.factors, encodings, values, size)] == 0
    # Rows that no combination suits can't be predicted. If none suits all the rest, keep those that suit the most.
    suited = fine.sum(axis=0)
    return (present & (suited == suited.max())).reshape(shape)


def distinct_rows(values: Values, count: int) -> Ints:
    """One row for each combination of the factors among the values."""
    number = np.zeros(count, np.int64)
    for codes in values.values():
        if codes.ndim == 1 and count:
            number = number * (int(codes.max()) + 2) + codes + 1
            if number.max() > 2**40:
                number = np.unique(number, return_inverse=True)[1]
    return np.unique(number, return_index=True)[1]


def _share(term: Keys, encodings: Encodings, weights: dict[Keys, Floats]) -> Floats:
    """The weight of each cell of a term, along its held factors."""
    share = np.ones(shape_of(term, encodings))
    for keys, joint in weights.items():
        mine = [key for key in term if key in keys]
        first = np.moveaxis(joint, [keys.index(key) for key in mine], range(len(mine)))
        margin = first.sum(axis=tuple(range(len(mine), len(keys))))
        share = share * margin.reshape([encodings[key].width if key in mine else 1 for key in term])
    return share


def _mean_over(term: Keys, encodings: Encodings, weights: dict[Keys, Floats]) -> sparse.csr_array:
    """The matrix from the cells of a term's other variables to all its cells."""
    held = {key for keys in weights for key in keys}
    share = _share(term, encodings, weights)
    rest = [1 if key in held else encodings[key].width for key in term]
    sources = np.broadcast_to(np.arange(math.prod(rest)).reshape(rest), share.shape).ravel()
    return sparse.csr_array((share.ravel(), (sources, np.arange(share.size))), shape=(math.prod(rest), share.size))


def _left_out(design: Design, encodings: Encodings, weights: dict[Keys, Floats]) -> tuple[str, ...]:
    held = [key for keys in weights for key in keys]
    absent = {key: _share((key,), encodings, weights) == 0 for key in held}
    names = [cell_name((key,), encodings, int(k)) for key in held for k in np.flatnonzero(absent[key])]
    for term in design.terms:
        factors = tuple(key for key in factors_of(term, encodings) if key in held)
        if len(factors) > 1:
            unused = _share(factors, encodings, weights) == 0
            for cell, place in zip(np.flatnonzero(unused).tolist(), np.argwhere(unused), strict=True):
                if not any(absent[key][k] for key, k in zip(factors, place, strict=True)):
                    names.append(cell_name(factors, encodings, cell))
    return tuple(dict.fromkeys(names))
