"""Sums, means and their kin, for groups of rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.data.column import Column
from cpuedsl.data.comparisons import Operand
from cpuedsl.data.scope import Scope, named
from cpuedsl.language.expressions import Summary


def summarise(expr: Summary, operands: Sequence[Operand], group: Ints, size: int, used: Bools, scope: Scope) -> Column:
    """One value for each of `size` groups, from the rows that are `used`."""
    if expr.function == "count":
        for operand in operands:
            column = operand.column
            used = used & (column.values == 1 if column.kind == "boolean" else ~column.missing)
        return Column.of_numbers(np.bincount(group[used], minlength=size).astype(float))
    dated = operands[0].column.kind == "date" and expr.function in ("min", "max", "mean", "median")
    arguments = [o.column.certain().values if dated else scope.numbers(o.column, o.expr) for o in operands]
    for operand, values in zip(operands, arguments, strict=True):
        lacking = np.isnan(values)
        scope.warn(f"`{expr.function}` skips the rows where {named(operand.expr)} is missing", expr, lacking)
        used = used & ~lacking
    if not used.all():
        group, arguments = group[used], [values[used] for values in arguments]
    counts = np.bincount(group, minlength=size)
    with np.errstate(all="ignore"):
        result = _reduce(expr.function, arguments, group, counts)
    undefined = (counts > 0) & ~np.isfinite(result)
    if undefined.any():
        rows = np.zeros(len(used), dtype=bool)
        rows[used] = undefined[group]
        cause = "divides by a sum of 0" if expr.function == "ratio" else "is too large"
        scope.warn(f"{named(expr)} {cause} in some groups; they count as missing", expr, rows)
    column = Column.of_numbers(np.where((counts > 0) & ~undefined, result, np.nan))
    return replace(column, kind="date", values=np.floor(column.values)) if dated else column


def _reduce(function: str, arguments: list[Floats], group: Ints, counts: Ints) -> Floats:
    if function in ("median", "min", "max"):
        by_group = pd.Series(arguments[0]).groupby(group).agg(function)
        return by_group.reindex(range(len(counts))).to_numpy(dtype=float)
    sums = [np.bincount(group, values, len(counts)).astype(float) for values in arguments]
    return sums[0] if function == "sum" else sums[0] / (counts if function == "mean" else sums[1])
