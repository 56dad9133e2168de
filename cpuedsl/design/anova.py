"""Sequential and type-II analysis of deviance, for anything that can be refitted with fewer terms."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from cpuedsl.design.terms import Keys, label, lies_under

COLUMNS = ["part", "term", "df", "deviance", "residual_df", "residual_deviance", "p", "lr_type2", "p_type2"]


def deviance_table(
    part: str,
    terms: tuple[Keys, ...],
    refit: Callable[[tuple[Keys, ...]], tuple[float, int]],
    rows: int,
    scale: float = 1.0,
) -> pd.DataFrame:
    """`refit` gives the residual deviance and the rank. Tests are chi-squared on deviance / `scale`."""
    known: dict[tuple[Keys, ...], tuple[float, int]] = {}

    def gain(others: list[Keys], term: Keys) -> tuple[float, int, tuple[float, int]]:
        without, within = tuple(others), tuple(t for t in terms if t in others or t == term)
        for some in (within, without):
            known[some] = known.get(some) or refit(some)
        return max(known[without][0] - known[within][0], 0.0), known[within][1] - known[without][1], known[within]

    def chance(deviance: float, df: int) -> float:
        return float(special.chdtrc(df, deviance / scale)) if df else np.nan

    table = []
    for k, term in enumerate(terms):
        deviance, df, (residual, rank) = gain(list(terms[:k]), term)
        last, last_df, _ = gain([other for other in terms if other != term and not lies_under(term, other)], term)
        sequential = (df, deviance, rows - rank, residual, chance(deviance, df))
        table.append((part, label(term), *sequential, last / scale, chance(last, last_df)))
    return pd.DataFrame(table, columns=COLUMNS)
