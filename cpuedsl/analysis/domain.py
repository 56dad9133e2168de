"""The rows that an index averages: every cell, at every step, at every level of the factors that it is `over`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpuedsl.analysis.cells import Cells, cells_of
from cpuedsl.arrays import Ints
from cpuedsl.data.column import Column, level_key
from cpuedsl.data.evaluate import evaluate
from cpuedsl.data.labels import name_key
from cpuedsl.data.table import Table
from cpuedsl.design.averaging import distinct_rows
from cpuedsl.design.encodings import Levels
from cpuedsl.language.expressions import Name
from cpuedsl.language.spec import Index
from cpuedsl.model.plan import Plan
from cpuedsl.model.scheme import Rows, Scheme, check_encoded, stack_rows
from cpuedsl.problems import Log, error, listing

_BATCH_ROWS = 200_000


@dataclass(frozen=True)
class Batch:
    """Rows run by cell, then step, then combination of `over`."""

    rows: Rows
    cells: Cells
    cell: Ints
    step: Ints
    group: Ints  # the row of the index


class Domain:
    """The rows of one index, for the given models, all of which are spatial or none."""

    def __init__(self, index: Index, scheme: Scheme, plans: list[Plan], data: Table, log: Log) -> None:
        self.index, self.scheme, self.span = index, scheme, index.grid.span if index.grid else index.span
        self._fixed = {key for plan in plans for linear in plan.linears for term in linear.terms for key in term}
        self.keys = list(dict.fromkeys(key for plan in plans for key in plan.keys))
        self._columns = [*scheme.columns_of(self.keys), *(name.name for name in index.by)]
        self.cells = cells_of(index, scheme, data, self._columns, plans[0].spatial, log)
        self._at = {setting.name.name: evaluate(setting.value, Table.of({}, 1), log) for setting in index.at}
        self._over: dict[str, Column] = {}
        self._check_names(data, log)
        self._cross(data, plans[0].spatial, log)
        self.combinations = math.prod(len(column) for column in self._over.values())
        bare = self._first_cell(set_values=False)
        self.held = frozenset(self.keys) - set(scheme.supplied(bare, self.keys))
        self._groups: dict[tuple[str, ...], int] = {}
        self._kept: list[Batch] = []
        self._survey(log)
        # The columns that tell one series from another. With no time among them, the rows are a single series.
        others = [name.name for name in index.by if not self.is_time(name.name)]
        self.strata = others if len(others) < len(index.by) else []

    def batches(self) -> Iterable[Batch]:
        return self._kept or self._batches(Log())

    def is_time(self, name: str) -> bool:
        """Whether a column is a function of the time step alone."""
        times = Table.of(self.scheme.axis.columns(np.arange(1)), 1)
        return bool(self.scheme.derive(times, [name], Log()).find(name))

    def is_set(self, keys: Iterable[str]) -> bool:
        """Whether `at` sets any column behind these variables."""
        return any(name_key(name) in self._behind(keys) for name in self._at)

    def groups_of(self, table: Table, log: Log) -> Ints | None:
        """The row of the index that each row of the data belongs to, or -1. None if the data lack a `by` column."""
        if not all(table.find(name.name) for name in self.index.by):
            return None
        labels, which = self._labels(table, log)
        return np.array([self._groups.get(tuple(map(level_key, row)), -1) for row in labels])[which]

    def _behind(self, keys: Iterable[str]) -> set[str]:
        return set(map(name_key, self.scheme.ingredients(self.scheme.columns_of(keys))))

    def _check_names(self, data: Table, log: Log) -> None:
        times = set(map(name_key, self.scheme.axis.names))
        used = self._behind(self.scheme.encodings) | set(map(name_key, self.scheme.ingredients(self._columns)))
        for name in (*self.index.over, *(setting.name for setting in self.index.at)):
            data.resolve(name)
            if name.name in self._at and name_key(name.name) in times:
                message = f"`at` can't set `{name.name}`, which is on the time axis"
                raise error(message, name.span, help=f"for one value a step, put `{name.name}` after `by`")
            if name_key(name.name) not in used:
                log.warn(f"no model uses `{name.name}`, so it has no effect on the index", name.span, help="remove it")

    def _cross(self, data: Table, spatial: bool, log: Log) -> None:
        """Finds the levels of the `over` and `by` columns that neither the cells nor the steps give."""
        names, behind = [*self.index.over, *self.index.by], self._behind(self.keys)
        # A column comes after those that its `let` needs, so that it follows them and is not crossed with them.
        for name in sorted(names, key=lambda name: len(self.scheme.ingredients([name.name]))):
            if self._first_cell(set_values=True, more=[name.name]).find(name.name):
                continue
            column = data.column(name, log)
            beside_fields = self.scheme.geometry and not spatial  # a plain candidate has one value for all regions
            if name not in self.index.over and name_key(name.name) not in behind and not beside_fields:
                raise error(
                    f"the index can't be split by `{name.name}`: it is in neither the model nor the grid",
                    name.span,
                    help="add it to the model's terms, or give it as a column of a `grid`",
                )
            if name not in self.index.over:
                self._check_finer_than_season(name)
            self._over[name.name] = column.take(_one_of_each(column))

    def _check_finer_than_season(self, name: Name) -> None:
        """Crossed with the seasons, a month would take the effects of quarters that it is not in."""
        axis = self.scheme.axis
        seasonal = axis.season and axis.name and {axis.season.name, axis.name.name} & set(self.keys)
        if axis.season and seasonal and name_key(name.name) in self._behind([axis.season.name]):
            raise error(
                f"the index can't be split by `{name.name}`, which is finer than the season `{axis.season.name}`",
                name.span,
                help=f"make it the season: `time t = ({axis.year.name}, {name.name})`",
            )

    def _first_cell(self, set_values: bool, more: Iterable[str] = ()) -> Table:
        return self._table(self.cells.take(np.arange(1)), set_values, Log(), more)[0]

    def _table(self, cells: Cells, set_values: bool, log: Log, more: Iterable[str] = ()) -> tuple[Table, Ints, Ints]:
        """The table for some cells, with each row's cell and step."""
        axis, sizes = self.scheme.axis, [len(column) for column in self._over.values()]
        years = np.arange(axis.size // axis.per_year)[None] if cells.years is None else cells.years[:, None]
        seasons = np.arange(axis.per_year)[None] if cells.seasons is None else cells.seasons[:, None]
        steps = years[:, :, None] * axis.per_year + seasons[:, None, :]
        steps = np.broadcast_to(steps, (len(cells), *steps.shape[1:])).reshape(len(cells), -1)
        step = np.repeat(steps.ravel(), math.prod(sizes))
        cell = np.repeat(np.arange(len(cells)), len(step) // len(cells))
        columns = axis.columns(step)
        if sizes:
            picks = np.unravel_index(np.arange(len(step)) % math.prod(sizes), sizes)
            columns |= {name: column.take(pick) for (name, column), pick in zip(self._over.items(), picks, strict=True)}
        if set_values:
            columns |= {name: column.take(np.zeros(len(step), int)) for name, column in self._at.items()}
        table = cells.table.take(cell)
        for name, column in columns.items():
            table = table.with_column(name, column)
        return self.scheme.derive(table, [*self._columns, *more], log), cell, step

    def _labels(self, table: Table, log: Log) -> tuple[list[tuple[str, ...]], Ints]:
        """The distinct values of the `by` columns, and which each row has."""
        factors = [table.column(name, log).factor() for name in self.index.by]
        choices = [("", *factor.levels) for factor in factors]
        shape = [len(levels) for levels in choices]
        which, distinct = pd.factorize(np.ravel_multi_index([factor.codes + 1 for factor in factors], shape))
        picks = np.transpose(np.unravel_index(distinct, shape))
        return [tuple(levels[k] for levels, k in zip(choices, row, strict=True)) for row in picks], which

    def _tables(self, log: Log) -> Iterator[tuple[Cells, Table, Ints, Ints]]:
        per_cell = len(self._first_cell(set_values=False))
        marks = self.cells.site[:: max(_BATCH_ROWS // per_cell, 1)]
        cuts = np.append(np.unique(np.searchsorted(self.cells.site, marks)), len(self.cells))
        for first, last in zip(cuts[:-1], cuts[1:], strict=True):
            cells = self.cells.take(np.arange(first, last))
            yield cells, *self._table(cells, True, log)

    def _batch(self, cells: Cells, table: Table, cell: Ints, step: Ints, group: Ints, log: Log) -> Batch:
        values = self.scheme.encode(table, self.keys, log)
        rows = Rows(values, np.ones(len(cell)), cells.places.take(cell) if cells.places else None)
        return Batch(rows, cells, cell, step, group)

    def _batches(self, log: Log) -> Iterator[Batch]:
        for cells, table, cell, step in self._tables(log):
            group = self.groups_of(table, log)
            assert group is not None
            yield self._batch(cells, table, cell, step, group, log)

    def _survey(self, log: Log) -> None:
        """One pass over all rows: checks them, numbers the groups, sums the areas and keeps an example of each kind."""
        steps, seen = self.scheme.axis.size, dict[tuple[str, ...], int]()
        examples, kinds, areas = [], [], np.zeros((0, steps))
        for count, (cells, table, cell, step) in enumerate(self._tables(log)):
            group = self._number_groups(table, seen, log)
            batch = self._batch(cells, table, cell, step, group, log)
            check_encoded(self.scheme, batch.rows.values, table, "the index", self.span, self._checked(), log)
            kind = np.array([group, step, np.arange(len(step)) % self.combinations])
            marks = [*kind, batch.rows.places.triangle] if batch.rows.places else list(kind)
            chosen = distinct_rows({f"#{k}": codes for k, codes in enumerate(marks)} | batch.rows.values, len(step))
            examples.append(batch.rows.take(chosen))
            kinds.append(kind[:, chosen])
            areas = np.pad(areas, ((0, len(seen) - len(areas)), (0, 0)))
            areas += np.bincount(group * steps + step, cells.area[cell], areas.size).reshape(areas.shape)
            self._kept = [] if count else [batch]  # a lone batch need not be made again

        columns = [Column.of_labels(labels) for labels in zip(*seen, strict=True)]
        order = np.lexsort([column.factor().codes for column in reversed(columns)])
        rank = np.argsort(order)
        self._groups = {tuple(map(level_key, row)): int(rank[number]) for row, number in seen.items()}
        self._kept = [replace(batch, group=rank[batch.group]) for batch in self._kept]
        named = zip(self.index.by, columns, strict=True)
        self.keys_table = pd.DataFrame({name.name: column.take(order).to_series() for name, column in named})
        self.examples = stack_rows(examples)
        found, self.example_steps, over = np.hstack(kinds)
        self.example_groups = rank[found]
        # By group and step: the summed area of the rows, and how many times each cell is among them.
        self.row_areas, self.repeats = areas[order], np.zeros(areas.shape)
        np.add.at(self.repeats, tuple(np.unique([self.example_groups, self.example_steps, over], axis=1)[:2]), 1)

    def _number_groups(self, table: Table, seen: dict[tuple[str, ...], int], log: Log) -> Ints:
        """Each row's group, in order of first sight. New groups are added to `seen`."""
        labels, which = self._labels(table, log)
        if (lacking := np.array(["" in row for row in labels])[which]).any():
            help = "fill it in, or remove those cells"
            raise error("some cells have no value for the index's `by`", self.span, table.locate(lacking), help=help)
        return np.array([seen.setdefault(row, len(seen)) for row in labels])[which]

    def _checked(self) -> list[str]:
        """The variables whose values must all be usable. A step, or a level taken from the data, always is."""
        crossed = set(map(name_key, self._over))

        def from_outside(key: str) -> bool:
            return not all(self.is_time(name) or name_key(name) in crossed for name in self.scheme.columns_of([key]))

        numbers = [key for key in self.keys if not isinstance(self.scheme.encodings[key], Levels)]
        return numbers + [key for key in self.keys if key in self._fixed and key not in numbers and from_outside(key)]

    def describe(self, plan: Plan) -> str:
        """Which of a model's variables vary among the rows, and which are held, as the end of a sentence."""
        keys = replace(plan, dispersion_by=()).keys
        held = [f"`{name}`" for name in self.scheme.columns_of(key for key in keys if key in self.held)]
        moving = [f"`{name}`" for name in self.scheme.columns_of(key for key in keys if key not in self.held)]
        moving += ["the spatial fields"] * plan.spatial
        clauses = [f"includes the effects of {listing(moving)}"] if moving else []
        clauses += [f"holds {listing(held)} fixed"] if held else []
        return ", and ".join(clauses) or "is the intercept alone"


def _one_of_each(column: Column) -> Ints:
    """A row for each of the column's levels, in their order."""
    codes, rows = np.unique(column.factor().codes, return_index=True)
    return rows[codes >= 0]
