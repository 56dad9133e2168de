"""Derivatives of a function of one row's predictors, by JAX, for any number of rows.

Rows go through in chunks of one size, so each function is compiled once, whatever the model and the data.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from cpuedsl.arrays import Floats
from cpuedsl.laplace.autodiff import Array, jax, jnp
from cpuedsl.laplace.threads import each

Arrays = tuple[Array, ...]
RowFunction = Callable[[Arrays, Arrays], Array]  # of the predictors and the data, row by row; must be hashable

CHUNK = 4096


class Expansion(NamedTuple):
    """A function's value, slopes and curvatures, with the row as the last axis."""

    value: Floats
    slope: Floats
    curvature: Floats


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, and run it in double precision without changing the caller's settings."""
    compiled = jax.jit(function)

    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return compiled(*arguments)

    return run


def values(function: RowFunction, predictors: Floats, data: Floats, chunk: int = CHUNK) -> Floats:
    return _by_chunk(_compiled(_value, function, 0), chunk, predictors, data)[0]


def expand(function: RowFunction, predictors: Floats, data: Floats, moving: int, chunk: int = CHUNK) -> Expansion:
    """The expansion in the first `moving` predictors."""
    out = _by_chunk(_compiled(_second_order, function, moving), chunk, predictors, data)
    return _unpack(out, moving)


def expand_with_leverage(
    function: RowFunction, predictors: Floats, data: Floats, leverages: Floats
) -> tuple[Expansion, Floats]:
    """The expansion in all predictors, and the slopes of tr(h l'') / 2, where h covers the leading predictors."""
    count, leading = len(predictors), len(leverages)
    flat = leverages.reshape(leading * leading, -1)
    out = _by_chunk(_compiled(_third_order, function, leading), CHUNK, predictors, data, flat)
    return _unpack(out[:-count], count), out[-count:]


def _unpack(out: Floats, count: int) -> Expansion:
    rows, columns = np.tril_indices(count)
    place = np.empty((count, count), int)
    place[rows, columns] = place[columns, rows] = 1 + count + np.arange(len(rows))
    return Expansion(out[0], out[1 : 1 + count], out[place])


@cache
def _compiled(derive: Callable[..., Any], function: RowFunction, count: int) -> Callable[..., Sequence[Array]]:
    return in_float64(lambda *blocks: derive(function, count, *map(tuple, blocks)))


def _by_chunk(compiled: Callable[..., Sequence[Array]], chunk: int, *blocks: Floats) -> Floats:
    size = blocks[0].shape[1]

    def one(first: int) -> list[Floats]:
        pieces = [block[:, first : first + chunk] for block in blocks]
        if (short := first + chunk - size) > 0:
            filler = [np.repeat(piece[:, :1], short, 1) if size else np.ones((len(piece), short)) for piece in pieces]
            pieces = [np.hstack(pair) for pair in zip(pieces, filler, strict=True)]
        return [np.asarray(column)[: size - first] for column in compiled(*pieces)]

    head = one(0)  # alone, so that two threads never compile the same function
    out = np.empty((len(head), size))
    out[:, :chunk] = head

    def run(firsts: range) -> None:
        for first in firsts:
            out[:, first : first + chunk] = one(first)

    rest = range(chunk, size, chunk)
    each(run, [rest[k : k + 4] for k in range(0, len(rest), 4)])
    return out


def _value(function: RowFunction, _: int, predictors: Arrays, data: Arrays) -> list[Array]:
    return [function(predictors, data)]


def _second_order(function: RowFunction, moving: int, predictors: Arrays, data: Arrays) -> list[Array]:
    """The value, the slopes, and the lower triangle of curvatures by row."""

    def total(free: Arrays) -> tuple[Array, Array]:
        value = function(free + predictors[moving:], data)
        return value.sum(), value

    slopes = jax.grad(total, has_aux=True)
    curvatures: list[Array] = []
    for k in range(moving):

        def along(x: Array, k: int = k) -> tuple[Arrays, Array]:
            return slopes((*predictors[:k], x, *predictors[k + 1 : moving]))

        slope, turned, value = jax.jvp(along, (predictors[k],), (jnp.ones_like(predictors[k]),), has_aux=True)
        curvatures += turned[: k + 1]
    return [value, *slope, *curvatures]


def _third_order(
    function: RowFunction, leading: int, predictors: Arrays, data: Arrays, leverages: Arrays
) -> list[Array]:
    def half_trace(at: Arrays) -> Array:
        curvatures = _second_order(function, leading, at, data)[1 + leading :]
        pairs = zip(curvatures, *np.tril_indices(leading), strict=True)
        return sum((c * leverages[i * leading + j]).sum() * (0.5 if i == j else 1.0) for c, i, j in pairs)  # type: ignore[return-value]

    expansion = partial(_second_order, function, len(predictors))
    return [*expansion(predictors, data), *jax.grad(half_trace)(predictors)]
