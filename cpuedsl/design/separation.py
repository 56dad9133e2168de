"""Finds, before a fit, the levels whose coefficient is infinite: those with no catch, or with no zeros."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cpuedsl.arrays import Bools, Ints
from cpuedsl.design.encodings import Values
from cpuedsl.design.matrix import Encodings, Infinite, cell_name, cell_numbers, factors_of, shape_of
from cpuedsl.design.terms import Keys


def find_infinite(
    terms: Sequence[Keys], encodings: Encodings, values: Values, used: Bools, pull: Ints
) -> tuple[list[Infinite], Ints]:
    """The cells in which every used row pulls the predictor the same way without end, and the limit of each row.

    `pull` is -1 for a row that is fitted best at minus infinity, 1 for plus infinity and 0 for neither. Setting such
    rows aside can leave other cells of one kind, so the search repeats.
    """
    margins = {frozenset[str](): tuple[str, ...]()}
    for term in terms:
        if factors_of(term, encodings) == term:
            margins |= {frozenset(part): part for size in range(len(term)) for part in combinations(term, size + 1)}
    found: list[Infinite] = []
    limits, order = np.zeros(len(used), np.int8), 0
    while order <= max(map(len, margins)) and pull[used].any():
        left, before = used & (limits == 0), len(found)
        for sign in (-1, 1):
            for factors in (margin for margin in margins.values() if len(margin) == order):
                cells = cell_numbers(factors, encodings, values, len(used))
                size = math.prod(shape_of(factors, encodings))
                counts = np.bincount(cells[left], minlength=size)
                endless = (counts > 0) & (np.bincount(cells[left & (pull == sign)], minlength=size) == counts)
                if endless.any():
                    found.append(Infinite(factors, (sign * endless).astype(np.int8)))
                    limits[left & endless[cells]] = sign
        order = 0 if len(found) > before else order + 1
    return found, limits


def infinite_names(infinite: Sequence[Infinite], encodings: Encodings, sign: int) -> list[str]:
    return [cell_name(c.factors, encodings, int(k)) for c in infinite for k in np.flatnonzero(c.signs == sign)]
