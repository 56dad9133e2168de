"""What is learnt from the data once and replayed on any other table, and the encoded rows that result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cpuedsl.arrays import Floats, Ints
from cpuedsl.data.column import Column
from cpuedsl.data.evaluate import evaluate, numbers
from cpuedsl.data.labels import name_key
from cpuedsl.data.table import Table
from cpuedsl.design.encodings import Encoding, Levels, Values
from cpuedsl.language.expressions import Expr, names_in
from cpuedsl.language.show import show
from cpuedsl.model.axis import TimeAxis
from cpuedsl.model.geometry import Geometry, Places
from cpuedsl.problems import Log, Span, error, listing


@dataclass(frozen=True)
class Rows:
    """Encoded rows. A factor that is not among the `values` is held; an offset that is not is zero."""

    values: Values
    effort: Floats
    places: Places | None

    def __len__(self) -> int:
        return len(self.effort)

    def take(self, rows: Ints) -> "Rows":
        values = {key: value[rows] for key, value in self.values.items()}
        return Rows(values, self.effort[rows], self.places.take(rows) if self.places else None)


@dataclass(frozen=True)
class Scheme:
    encodings: dict[str, Encoding]
    axis: TimeAxis
    geometry: Geometry | None
    means: dict[str, float]  # of the numeric columns, over the fitted rows
    recipes: dict[str, Expr]  # the `let` statements that can be replayed
    effort: Expr | None
    mean_effort: float

    def columns_of(self, keys: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(name.name for key in keys for name in names_in(self.encodings[key].expression)))

    def recipe(self, name: str) -> Expr | None:
        return self.recipes.get(name) or next(
            (r for n, r in self.recipes.items() if name_key(n) == name_key(name)), None
        )

    def ingredients(self, names: Iterable[str]) -> list[str]:
        """The columns, and all those that their recipes lead back to."""
        found = list(dict.fromkeys(names))
        for name in found:
            recipe = self.recipe(name)
            found += [n for n in dict.fromkeys(n.name for n in names_in(recipe)) if n not in found] if recipe else []
        return found

    def derive(self, table: Table, names: Iterable[str], log: Log) -> Table:
        """The table with each of these columns that it lacks and has the ingredients for."""
        for name in names:
            if not table.find(name) and (recipe := self.recipe(name)):
                needs = [need.name for need in names_in(recipe)]
                table = self.derive(table, needs, log)
                if all(map(table.find, needs)):
                    table = table.with_column(name, evaluate(recipe, table, log))
        return table

    def supplied(self, table: Table, keys: Iterable[str]) -> list[str]:
        """The variables that the table has all the columns of or, for a number, any."""
        test = {True: all, False: any}
        return [k for k in keys if test[isinstance(self.encodings[k], Levels)](map(table.find, self.columns_of([k])))]

    def encode(self, table: Table, keys: Iterable[str], log: Log) -> Values:
        """The table's values. Where it lacks a column, a number stands at its mean and a factor is left out."""
        values: Values = {}
        for key in keys:
            encoding = self.encodings[key]
            lacking = [name for name in self.columns_of([key]) if not table.find(name)]
            if isinstance(encoding, Levels):
                if not lacking:
                    values[key] = encoding.read(table, log)
            elif set(lacking) <= set(self.means):
                values[key] = encoding.read(_with_constants(table, {name: self.means[name] for name in lacking}), log)
            else:
                values[key] = encoding.at(np.full(len(table), encoding.mean))
        return values


def _with_constants(table: Table, constants: Mapping[str, float]) -> Table:
    for name, value in constants.items():
        table = table.with_column(name, Column.of_numbers(np.full(len(table), value)))
    return table


def stack_rows(pieces: list[Rows]) -> Rows:
    values = {key: np.concatenate([piece.values[key] for piece in pieces]) for key in pieces[0].values}
    places = [vars(piece.places).values() for piece in pieces if piece.places]
    joined = Places(*map(np.concatenate, zip(*places, strict=True))) if places else None
    return Rows(values, np.concatenate([piece.effort for piece in pieces]), joined)


def check_encoded(
    scheme: Scheme, values: Values, table: Table, what: str, span: Span | None, keys: Iterable[str], log: Log
) -> None:
    """Refuses missing values and levels that the fit never saw, and warns of numbers far from the fitted ones."""
    for key in (key for key in keys if key in values):
        encoding = scheme.encodings[key]
        bad = values[key] < 0 if isinstance(encoding, Levels) else np.isnan(values[key].sum(axis=1))
        if bad.any():
            unseen = (
                evaluate(encoding.expression, table, log).take(np.flatnonzero(bad)).factor().levels
                if isinstance(encoding, Levels)
                else ()
            )
            if isinstance(encoding, Levels) and unseen:
                raise error(
                    f"{what} needs `{key}` at {listing(unseen)}, which no fitted row has",
                    span,
                    f"the fitted levels are {listing(encoding.labels, 30)}",
                    help="check the spelling, or remove those rows",
                )
            raise error(
                f"{what} needs `{key}`, which is missing",
                span,
                table.locate(bad),
                help="fill it in, or remove those rows",
            )
        if not isinstance(encoding, Levels) and all(map(table.find, scheme.columns_of([key]))):
            x, (low, high) = numbers(encoding.expression, table, log), encoding.extent
            if x.min() < 2 * low - high or x.max() > 2 * high - low:
                log.warn(
                    f"{what} takes `{show(encoding.expression)}` far beyond the fitted values",
                    span,
                    f"those run from {low:.4g} to {high:.4g}",
                    help="check that it is in the same units as the data, and holds no code for a missing value",
                )
