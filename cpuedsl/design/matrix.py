"""Design matrices.

Rows are first spread over *cells*: one column for every level, or combination of levels, of every term. A design's
`coding` then takes cells to coefficients. Fitting, averaging and prediction all go through that one product.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import cast

import numpy as np
from scipy import linalg, sparse

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.design.encodings import Encoding, Levels, Values
from cpuedsl.design.terms import Keys, label
from cpuedsl.problems import error

Encodings = Mapping[str, Encoding]

MOST_COLUMNS = 4000
_MOST_CELLS = 2_000_000
_ALIASED = 1e-10  # the share of a column's sum of squares that earlier columns must leave unexplained


@dataclass(frozen=True)
class Infinite:
    """The cells of some factors in which the linear predictor is infinite: `signs` is -1, 0 or 1 for each cell."""

    factors: Keys
    signs: Ints


@dataclass(frozen=True)
class Design:
    terms: tuple[Keys, ...]
    coding: sparse.csr_array  # cells by coefficients
    names: tuple[str, ...]
    owners: Ints  # the term of each coefficient
    natural: sparse.csr_array  # takes the centred and scaled coefficients to those that users expect
    aliased: tuple[str, ...]
    empty: Bools  # cells without rows
    defects: sparse.csr_array  # spread rows whose product with this is not zero can't be estimated
    infinite: tuple[Infinite, ...] = ()

    @property
    def size(self) -> int:
        return len(self.names)

    def matrix(self, encodings: Encodings, values: Values, rows: int) -> sparse.csr_array:
        return sparse.csr_array(spread(self.terms, encodings, values, rows) @ self.coding)

    def limits(self, encodings: Encodings, values: Values, rows: int) -> Ints:
        """-1 or 1 for the rows in an infinite cell of factors that they have, and otherwise 0."""
        limits = np.zeros(rows, np.int8)
        for cells in reversed(self.infinite):
            if set(cells.factors) <= set(values):
                signs = np.append(cells.signs, 0)[cell_numbers(cells.factors, encodings, values, rows)]
                limits = np.where(signs != 0, signs, limits)
        return limits


def factors_of(term: Keys, encodings: Encodings) -> Keys:
    return tuple(key for key in term if isinstance(encodings[key], Levels))


def shape_of(term: Keys, encodings: Encodings) -> tuple[int, ...]:
    return tuple(encodings[key].width for key in term)


def spans_of(terms: Sequence[Keys], encodings: Encodings) -> list[slice]:
    """Where each term's cells stand among all the cells."""
    ends = accumulate((math.prod(shape_of(term, encodings)) for term in terms), initial=0)
    return [slice(start, end) for start, end in pairwise(ends)]


def cell_numbers(factors: Keys, encodings: Encodings, values: Values, rows: int) -> Ints:
    """Each row's combination of levels, the last factor running fastest; -1 where a level is unknown."""
    numbers, known = np.zeros(rows, np.int64), np.ones(rows, bool)
    for key in factors:
        numbers = numbers * encodings[key].width + values[key]
        known &= values[key] >= 0
    return np.where(known, numbers, -1)


def cell_name(term: Keys, encodings: Encodings, number: int) -> str:
    """Such as `year[1995]:area[north]`, `poly(sst, 2)[1]` or `depth`."""
    words = []
    for key, k in zip(term, np.unravel_index(number, shape_of(term, encodings)) if term else (), strict=True):
        encoding = encodings[key]
        if isinstance(encoding, Levels):
            words.append(f"{key}[{encoding.labels[k]}]")
        else:
            words.append(key if encoding.shape == "line" else f"{key}[{k + 1}]")
    return label(tuple(words))


def cell_levels(factors: Keys, encodings: Encodings, number: int) -> str:
    """Such as `1995:north`."""
    places = np.unravel_index(number, shape_of(factors, encodings)) if factors else ()
    return ":".join(cast(Levels, encodings[key]).labels[k] for key, k in zip(factors, places, strict=True))


def spread(terms: Sequence[Keys], encodings: Encodings, values: Values, rows: int) -> sparse.csr_array:
    """Rows by cells. An unknown level gives NaN."""
    places, amounts, start = [], [], 0
    for term in terms:
        place: np.ndarray = np.zeros((rows, 1), np.int32)
        amount: Floats = np.ones((rows, 1))
        for key in term:
            width, value = encodings[key].width, values[key]
            if value.ndim == 1:
                place = place * width + np.maximum(value, 0)[:, None]
                amount = np.where(value[:, None] < 0, np.nan, amount)
            else:
                wider = place[:, :, None] * width + np.arange(width, dtype=np.int32)
                place = wider.reshape(rows, place.shape[1] * width)
                amount = (amount[:, :, None] * value[:, None, :]).reshape(place.shape)
        places.append(place + start)
        amounts.append(amount)
        start += math.prod(shape_of(term, encodings))
    place = np.hstack(places)
    starts = np.arange(rows + 1, dtype=np.int32 if place.size < 2**31 else np.int64) * place.shape[1]
    return sparse.csr_array((np.hstack(amounts).ravel(), place.ravel(), starts), shape=(rows, start))


def learn_design(terms: Sequence[Keys], encodings: Encodings, values: Values, used: Bools) -> Design:
    """An intercept and the terms on the `used` rows: treatment contrasts, with aliased columns dropped in order."""
    terms, rows = ((), *terms), int(used.sum())
    values = {key: values[key][used] for key in {key for term in terms for key in term}}
    chosen, owner_list, names, numeric, start = [], [], [], [], 0
    for k, term in enumerate(terms):
        cells = _coded_cells(term, terms[:k], encodings, values) if rows else np.zeros(0, int)
        chosen.append(start + cells)
        owner_list += [k] * len(cells)
        names += [cell_name(term, encodings, cell) for cell in cells]
        numeric += [len(term) - len(factors_of(term, encodings))] * len(cells)
        start += math.prod(shape_of(term, encodings))
    columns, owners, count = np.concatenate(chosen), np.array(owner_list, int), len(names)
    if count > MOST_COLUMNS:
        raise _too_wide(terms[np.bincount(owners).argmax()], count)
    selection = sparse.csr_array((np.ones(count), (columns, np.arange(count))), shape=(start, count))
    cells_of_rows = spread(terms, encodings, values, rows)

    centred = np.array([bool(terms[k]) and not factors_of(terms[k], encodings) for k in owners], bool)
    natural = _standardiser(sparse.csr_array(cells_of_rows @ selection), np.array(numeric) > 0, centred)
    coding = sparse.csr_array(selection @ natural)
    matrix = cells_of_rows @ coding
    kept, null = _independent((matrix.T @ matrix).toarray())
    return Design(
        terms=terms,
        coding=coding[:, kept],
        names=tuple(name for name, keep in zip(names, kept, strict=True) if keep),
        owners=owners[kept],
        natural=natural[kept][:, kept],
        aliased=tuple(name for name, keep in zip(names, kept, strict=True) if not keep),
        empty=np.concatenate([_empty_cells(term, encodings, values, rows) for term in terms]),
        defects=sparse.csr_array(coding @ sparse.csr_array(null)),
    )


def learn_cell_means(factors: Keys, encodings: Encodings, values: Values, used: Bools) -> Design:
    """One coefficient for each cell that has rows. A cell without rows stands at the mean of the others."""
    size = math.prod(shape_of(factors, encodings))
    seen = np.unique(cell_numbers(factors, encodings, values, len(used))[used])
    if size * len(seen) > MOST_COLUMNS**2:
        raise _too_wide(factors, len(seen))
    coding = np.full((size, len(seen)), 1 / max(len(seen), 1))
    coding[seen] = np.eye(len(seen))
    return Design(
        terms=(factors,),
        coding=sparse.csr_array(coding),
        names=tuple(cell_levels(factors, encodings, cell) for cell in seen),
        owners=np.zeros(len(seen), int),
        natural=sparse.eye_array(len(seen), format="csr"),
        aliased=(),
        empty=np.zeros(size, bool),
        defects=sparse.csr_array((size, 0)),
    )


def _too_wide(term: Keys, count: int) -> Exception:
    return error(
        f"the model would have {count:,} columns, most of them for `{label(term)}`; the limit is {MOST_COLUMNS:,}",
        help="group its levels, or make it a random term such as `random v(vessel)`",
    )


def _coded_cells(term: Keys, earlier: Sequence[Keys], encodings: Encodings, values: Values) -> Ints:
    """A factor loses its first level where earlier terms already span the term without it, as in R."""
    shape, axes = shape_of(term, encodings), []
    if math.prod(shape) > _MOST_CELLS:
        raise _too_wide(term, math.prod(shape))
    for key, width in zip(term, shape, strict=True):
        if isinstance(encodings[key], Levels):
            rest = set(term) - {key}
            spanned = any(rest <= set(old) and set(old) - rest <= set(factors_of(old, encodings)) for old in earlier)
            axes.append(np.flatnonzero(np.bincount(values[key]))[int(spanned) :])
        else:
            axes.append(np.arange(width))
    if math.prod(map(len, axes)) > MOST_COLUMNS:
        raise _too_wide(term, math.prod(map(len, axes)))
    cells = np.zeros(1, int)
    for chosen, width in zip(axes, shape, strict=True):
        cells = np.add.outer(cells * width, chosen).ravel()
    return cells


def _empty_cells(term: Keys, encodings: Encodings, values: Values, rows: int) -> Bools:
    factors, shape = factors_of(term, encodings), shape_of(term, encodings)
    counts = np.bincount(
        cell_numbers(factors, encodings, values, rows), minlength=math.prod(shape_of(factors, encodings))
    )
    by_factor = [width if key in factors else 1 for key, width in zip(term, shape, strict=True)]
    return np.broadcast_to(counts.reshape(by_factor) == 0, shape).ravel()


def _standardiser(matrix: sparse.csr_array, scaled: Bools, centred: Bools) -> sparse.csr_array:
    """The matrix that scales numeric columns, and centres the purely numeric ones through the intercept in column 0."""
    count = matrix.shape[1]
    centre, scale = np.zeros(count), np.ones(count)
    numeric = sparse.csc_array(matrix[:, scaled])
    for k, column in enumerate(np.flatnonzero(scaled)):
        x = numeric[:, [k]].toarray().ravel() if centred[column] else numeric[:, [k]].data
        centre[column] = x.mean() if centred[column] else 0
        size = np.sqrt(np.mean((x - centre[column]) ** 2)) if len(x) else 0
        scale[column] = size if size > 1e-10 * abs(centre[column]) else abs(centre[column]) or 1
    shifted = np.flatnonzero(centre)
    through_intercept = sparse.csr_array((-(centre / scale)[shifted], (shifted * 0, shifted)), shape=(count, count))
    return sparse.csr_array(sparse.diags_array(1 / scale) + through_intercept)


def _independent(gram: Floats) -> tuple[Bools, Floats]:
    """The columns that don't depend on earlier ones, and a vector of the null space for each of the others."""
    count = len(gram)
    kept, lower = np.zeros(count, bool), np.zeros((count, count))
    for j in range(count):
        rest = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        kept[j] = rest[0] > max(_ALIASED * gram[j, j], 1e-9)
        if kept[j]:
            lower[j:, j] = rest / np.sqrt(rest[0])
    null = np.eye(count)[:, ~kept]
    if null.size:
        null[kept] = -linalg.cho_solve((lower[np.ix_(kept, kept)], True), gram[np.ix_(kept, ~kept)])
    return kept, np.where(np.abs(null) > 1e-8, null, 0)
