"""The influence of each term on the index (Bentley and others, 2012), and the numbers behind its CDI plot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpuedsl.arrays import Bools, Floats, Ints
from cpuedsl.design.encodings import Curve
from cpuedsl.design.matrix import cell_levels, cell_numbers, factors_of
from cpuedsl.design.terms import Keys, label
from cpuedsl.model.fit import Fit, StageFit
from cpuedsl.model.latent import loadings
from cpuedsl.model.sample import Sample

_CLASSES = 15  # of a number, or of a field's values


def influence_tables(
    fit: Fit, sample: Sample, numbers_of: dict[str, Floats]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Influence by term and year; and by term, level and year, the rows and the level's mean effect.

    `numbers_of` gives the number behind each numeric variable. Terms of time alone are the index, not an influence on it.
    """
    axis = sample.scheme.axis
    year = sample.steps // axis.per_year + axis.first
    influences, details = [], []
    for stage in fit.stages:
        for part, name, keys, effect, used in _contributions(stage, sample):
            effect = effect[used] - effect[used].mean()
            shift = pd.Series(effect).groupby(year[used]).mean()
            overall = np.expm1(shift.abs().mean())
            influences.append(
                pd.DataFrame(
                    {
                        "part": part,
                        "term": name,
                        "year": shift.index,
                        "influence": np.exp(shift.to_numpy()),
                        "overall": overall,
                    }
                )
            )
            level, labels = _classes(keys, effect, used, sample, numbers_of)
            counts = (
                pd.DataFrame({"level": level, "year": year[used]})
                .value_counts(sort=False)
                .sort_index()
                .reset_index(name="rows")
            )
            means = np.bincount(level, effect) / np.maximum(np.bincount(level), 1)
            columns = {"part": part, "term": name, "level": labels[counts["level"]], "effect": means[counts["level"]]}
            details.append(pd.DataFrame(columns | {"year": counts["year"], "rows": counts["rows"]}))
    return (pd.concat(influences, ignore_index=True), pd.concat(details, ignore_index=True)) if influences else None


def _contributions(stage: StageFit, sample: Sample) -> Iterator[tuple[str, str, Keys, Floats, Bools]]:
    """Each term's part, name, variables, contribution to the linear predictor, and the rows on which that is finite."""
    layout, scheme, rows = stage.layout, sample.scheme, sample.rows
    time = set(scheme.columns_of(scheme.axis.names)) - set(
        scheme.columns_of([scheme.axis.season.name] if scheme.axis.season else [])
    )
    for k, (linear, design) in enumerate(zip(layout.plan.linears, layout.designs, strict=False)):
        own = (sample.catch > 0) | (linear.part != "positive" or layout.plan.zeros == "zero_inflated")
        used = own & (design.limits(scheme.encodings, rows.values, len(rows)) == 0)
        if not used.any():
            continue
        matrix, beta = design.matrix(scheme.encodings, rows.values, len(rows)), stage.posterior.psi[layout.span(k)]
        effects = {
            term: matrix @ (beta * (design.owners == j))
            for j, term in enumerate(design.terms)
            if (design.owners == j).any()
        }
        named = {term: label(term) for term in effects if not set(scheme.columns_of(term)) <= time}
        for field in (field for field in layout.fields if field.predictor == k):
            term = field.term
            effect = loadings([field], layout.latent_size, k + 1, scheme, rows).times(stage.posterior.mode)[k]
            lines = [
                t
                for t in named
                if term.name == term.slope
                and len(t) == 1
                and scheme.encodings[t[0]].expression == scheme.encodings[term.name].expression
            ]
            if lines:
                effects[lines[0]], named[lines[0]] = effects[lines[0]] + effect, term.name
            elif (
                term.spatial
                or term.slope
                or not set(scheme.columns_of(term.group)) <= set(scheme.columns_of(scheme.axis.names))
            ):
                if (
                    term.spatial and term.group
                ):  # a field's yearly level is abundance; where the fleet fished is the rest
                    table = stage.posterior.mode[field.start : field.start + field.size].reshape(len(field.cells), -1)
                    assert rows.places and scheme.geometry
                    visits = np.bincount(
                        scheme.geometry.mesh.triangles[rows.places.triangle].ravel(),
                        rows.places.weights.ravel(),
                        field.vertices,
                    )
                    level = np.repeat(table @ (visits / visits.sum()), field.vertices)
                    flat = np.zeros(layout.latent_size)
                    flat[field.start : field.start + field.size] = level
                    effect = effect - loadings([field], layout.latent_size, k + 1, scheme, rows).times(flat)[k]
                yield linear.part, term.name, () if term.spatial or term.slope else term.group, effect, used
        for term_keys, name in named.items():
            yield linear.part, name, term_keys, effects[term_keys], used


def _classes(
    keys: Keys, effect: Floats, used: Bools, sample: Sample, numbers_of: dict[str, Floats]
) -> tuple[Ints, np.ndarray]:
    """A factor's levels; classes of a number; and for anything else, classes of the effect itself."""
    encodings = sample.scheme.encodings
    if keys and factors_of(keys, encodings) == keys:
        cells, level = np.unique(
            cell_numbers(keys, encodings, sample.rows.values, len(sample))[used], return_inverse=True
        )
        return level, np.array([cell_levels(keys, encodings, cell) for cell in cells])
    x = numbers_of[keys[0]][used] if len(keys) == 1 and isinstance(encodings[keys[0]], Curve) else effect
    distinct, level = np.unique(x, return_inverse=True)
    if len(distinct) > _CLASSES:
        low, high = np.quantile(x, [0.005, 0.995])
        width = (high - low or np.ptp(x)) / _CLASSES
        level = np.clip((x - low) // width, 0, _CLASSES - 1).astype(int)
        distinct = low + width * (np.arange(_CLASSES) + 0.5)
    digits = next((d for d in range(3, 12) if len({f"{value:.{d}g}" for value in distinct}) == len(distinct)), 12)
    return level, np.array([f"{float(f'{value:.{digits}g}'):g}" for value in distinct])
