"""The cells that an index is averaged over: the user's grid, the cells that were ever fished, or a single one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from cpuedsl.arrays import Floats, Ints
from cpuedsl.data.column import Column
from cpuedsl.data.evaluate import numbers
from cpuedsl.data.groups import groups
from cpuedsl.data.read import read_table
from cpuedsl.data.table import Table
from cpuedsl.language.expressions import Name, names_in
from cpuedsl.language.spec import Index
from cpuedsl.model.geometry import Geometry, Places
from cpuedsl.model.scheme import Scheme
from cpuedsl.problems import Log, counted, error
from cpuedsl.space.grid import fished_cells, lattice_size

_GEOGRAPHIC = 0.9  # a column whose value this share of rows has in common with their cell describes the cell


@dataclass(frozen=True)
class Cells:
    """A grid with time columns has a row for each cell and step: `years` and `seasons` then say which."""

    table: Table  # the columns that the cells supply
    area: Floats
    places: Places | None
    site: Ints  # rows of one cell share a number
    years: Ints | None = None
    seasons: Ints | None = None
    size: float | None = None  # the side of a cell, in the units of the `space` statement, where that is known

    def __len__(self) -> int:
        return len(self.area)

    def take(self, rows: Ints) -> "Cells":
        years, seasons = (None if codes is None else codes[rows] for codes in (self.years, self.seasons))
        places = self.places.take(rows) if self.places else None
        return Cells(self.table.take(rows), self.area[rows], places, self.site[rows], years, seasons, self.size)


def cells_of(index: Index, scheme: Scheme, data: Table, columns: list[str], spatial: bool, log: Log) -> Cells:
    """`columns` are those that the models and the index use."""
    if index.grid:
        return _from_grid(index, scheme, columns, spatial, log)
    if spatial and scheme.geometry:
        return _fished(index, scheme, scheme.geometry, data, columns, log)
    return Cells(Table.of({}, 1), np.ones(1), None, np.zeros(1, int))


def _from_grid(index: Index, scheme: Scheme, columns: list[str], spatial: bool, log: Log) -> Cells:
    assert index.grid
    grid, span, axis, geometry = read_table(index.grid, log), index.grid.span, scheme.axis, scheme.geometry
    area = numbers(index.area, grid, log) if index.area else np.ones(len(grid))
    if (bad := ~(area >= 0)).any() or not area.any():
        where = f"it is missing or negative in {grid.describe(bad)}" if bad.any() else "it is 0 in every row"
        raise error(
            "every cell of the grid needs an area",
            index.area.span if index.area else span,
            where,
            help="correct those cells, or remove them",
        )
    position = [geometry.x.name, geometry.y.name] if geometry else []
    for_area = {grid.find(name.name) for name in names_in(index.area)} if index.area else set()
    for_area -= {grid.find(name) for name in position}
    wanted = [*columns, *position, axis.year.name, *([axis.season.name] if axis.season else [])]
    grid = grid.select(
        {found: None for name in scheme.ingredients(wanted) if (found := grid.find(name)) and found not in for_area}
    )
    grid = scheme.derive(grid, wanted, log)

    years = axis.years_of(grid, log) if grid.find(axis.year.name) else None
    seasons = axis.seasons_of(grid, log) if axis.season and grid.find(axis.season.name) else None
    places, site, size = None, np.arange(len(grid)), None
    if geometry and (spatial or all(map(grid.find, position))):
        if spatial:
            help = "give the grid in the units of the `space` statement; if it is, remove cells far from the data"
            places = geometry.locate(grid, "the grid", span, help, log)
        positions = geometry.positions(grid, log)
        where = [Column.of_numbers(values) for values in positions.T]
        when = [Column.of_numbers(codes.astype(float)) for codes in (years, seasons) if codes is not None]
        number, first = groups(where + when, ordered=False)
        repeats = (first[number] != site) & np.all([c >= 0 for c in (site, years, seasons) if c is not None], axis=0)
        if repeats.any():
            help = "remove the repeats, unless they are separate pieces of one cell"
            log.warn("the grid repeats some positions, and each row counts", span, grid.describe(repeats), help=help)
        site = groups(where, ordered=False)[0] if when else site
        size = lattice_size(*positions.T, geometry.projection is not None) if spatial else None

    cells = Cells(grid, area, places, site, years, seasons, size)
    off_axis = np.any([codes < 0 for codes in (site, years, seasons) if codes is not None], axis=0)
    if off_axis.all():
        raise error(
            "no row of the grid is at a step of the time axis",
            span,
            f"the axis runs from {axis.first} to {axis.last}",
            help="check its time columns",
        )
    if off_axis.any():
        log.note("rows of the grid that are off the time axis are not used", span, grid.describe(off_axis))
    used = np.flatnonzero(~off_axis & (area > 0))
    return cells.take(used[np.argsort(site[used], kind="stable")])


def _fished(index: Index, scheme: Scheme, geometry: Geometry, data: Table, columns: list[str], log: Log) -> Cells:
    positions, degrees = geometry.positions(data, log), geometry.projection is not None
    found = fished_cells(*positions.T, degrees, index.cells, index.span)
    centres = np.column_stack([found.x, found.y])
    table = Table.of(
        {geometry.x.name: Column.of_numbers(found.x), geometry.y.name: Column.of_numbers(found.y)},
        len(centres),
        "the default grid",
    )
    origin = "the lattice that the positions lie on" if found.on_lattice else "a fiftieth of the domain, rounded"
    log.note(
        f"the index covers the {counted(len(centres), 'cell')} of {found.size:g} {'degrees' if degrees else 'km'} that were ever fished"
        + ("" if index.cells else f" ({origin})")
    )
    km = geometry.to_km(centres)
    triangle, weights = geometry.mesh.locate(km)
    if (outside := triangle < 0).any():  # a tight mesh can miss a cell's centre, but never the sets in that cell
        fished = geometry.to_km(positions)
        triangle[outside], weights[outside] = geometry.mesh.locate(fished[KDTree(fished).query(km[outside])[1]])
    cells = Cells(table, found.area, Places(km, triangle, weights), np.arange(len(km)), size=found.size)
    known = scheme.derive(table, columns, log)
    for name in (name for name in index.by if not known.find(name.name) and data.find(name.name)):
        if not any(data.find(time) == data.find(name.name) for time in scheme.axis.names):
            cells = _with_stratum(cells, name, data, KDTree(km).query(geometry.to_km(positions))[1], log)
    return cells


def _with_stratum(cells: Cells, name: Name, data: Table, nearest: Ints, log: Log) -> Cells:
    """The cells with a column of the data that names regions: each takes the commonest value among its rows."""
    factor = data.column(name, log).factor()
    counts = np.zeros((len(cells), len(factor.levels) + 1))
    np.add.at(counts, (nearest, factor.codes), 1)
    counts = counts[:, :-1]
    if not counts.any() or counts.max(axis=1).sum() < _GEOGRAPHIC * counts.sum():
        return cells
    assert cells.places
    has_rows = np.flatnonzero(counts.any(axis=1))
    source = has_rows[KDTree(cells.places.km[has_rows]).query(cells.places.km)[1]]
    log.note(f"each cell of the index takes the commonest `{name.name}` among its rows", name.span)
    column = Column.of_labels(factor.levels).take(counts.argmax(axis=1)[source])
    return replace(cells, table=cells.table.with_column(name.name, column))
