"""The time axis: every year from the first to the last, and in each year every season that occurs."""

from dataclasses import dataclass, replace

import numpy as np

from cpuedsl.arrays import Floats, Ints
from cpuedsl.data.column import Column
from cpuedsl.data.evaluate import numbers
from cpuedsl.data.table import Table
from cpuedsl.design.encodings import Levels, learn_levels
from cpuedsl.language.expressions import Name
from cpuedsl.language.spec import Time
from cpuedsl.problems import Log, error

_MOST_STEPS = 5000
_LONG_GAP = 30  # years


@dataclass(frozen=True)
class TimeAxis:
    """Steps are numbered from 0, the season running fastest. Names are those of the spec's `time` statement."""

    year: Name
    season: Name | None
    name: Name | None
    first: int
    last: int
    seasons: tuple[str, ...]

    @property
    def per_year(self) -> int:
        return max(len(self.seasons), 1)

    @property
    def size(self) -> int:
        return (self.last - self.first + 1) * self.per_year

    @property
    def names(self) -> list[str]:
        return [name.name for name in (self.year, self.season, self.name) if name]

    def times(self, steps: Ints | Floats) -> Floats:
        """In years, with the seasons evenly spaced. That is the value of `t` as a number."""
        return np.round(self.first + steps / self.per_year, 6)

    def label(self, step: int | np.integer) -> str:
        year, season = divmod(int(step), self.per_year)
        return f"{self.first + year}:{self.seasons[season]}" if self.season else str(self.first + year)

    def columns(self, steps: Ints) -> dict[str, Column]:
        """The time columns at these steps, as factors."""
        columns = {self.year.name: Column.of_numbers((self.first + steps // self.per_year).astype(float), True)}
        if self.season:
            columns[self.season.name] = replace(
                Column.of_labels(self.seasons).take(steps % self.per_year), as_factor=True
            )
        if self.name:
            columns[self.name.name] = Column.of_numbers(self.times(steps), True)
        return columns

    def levels(self) -> dict[str, Levels]:
        """The factors of the time columns, with the levels that have no data."""
        steps = np.arange(self.size)
        levels = {}
        for name, column in zip(
            filter(None, (self.year, self.season, self.name)), self.columns(steps).values(), strict=True
        ):
            found = column.factor().levels
            levels[name.name] = Levels(name, found, tuple(map(self.label, steps)) if name is self.name else found)
        return levels

    def years_of(self, table: Table, log: Log) -> Ints:
        """Each row's year from 0, or -1 off the axis."""
        return self.levels()[self.year.name].read(table, log)

    def seasons_of(self, table: Table, log: Log) -> Ints:
        return self.levels()[self.season.name].read(table, log) if self.season else np.zeros(len(table), int)

    def with_step(self, table: Table, log: Log) -> Table:
        """The table with the column `t`, if the axis has that name and the table has the year and the season."""
        if not self.name or not all(table.find(name.name) for name in (self.year, self.season) if name):
            return table
        seasons = self.seasons_of(table, log)
        steps = (numbers(self.year, table, log) - self.first) * self.per_year + np.where(seasons < 0, np.nan, seasons)
        return table.with_column(self.name.name, Column.of_numbers(self.times(steps), True))


def learn_axis(time: Time, table: Table, log: Log) -> TimeAxis:
    years, name = numbers(time.year, table, log), time.year.name
    if (fractions := years % 1 != 0).any():
        raise error(
            f"the years in `{name}` must be whole numbers",
            time.year.span,
            f"they are not in {table.describe(fractions)}",
            help="for steps within a year, write `time t = (year, q)`",
        )
    seasons = learn_levels(time.season, table, log).levels if time.season else ()
    axis = TimeAxis(time.year, time.season, time.name, int(years.min()), int(years.max()), seasons)
    notes, help = _gap(years, table), "correct a mistyped year, or filter it out"
    span = f"from {axis.first} to {axis.last}"
    if axis.size > _MOST_STEPS:
        message = f"the time axis would have {axis.size:,} steps, {span}; the limit is {_MOST_STEPS:,}"
        raise error(message, time.span, *notes, help=help if notes else "use fewer seasons, such as quarters")
    if notes:
        log.warn(f"the time axis runs {span}", time.span, *notes, help=help)
    return axis


def _gap(years: Floats, table: Table) -> list[str]:
    """A note on the longest run of years without rows, if it is so long that a year may be mistyped."""
    seen = np.unique(years)
    after = int(np.diff(seen, prepend=seen[0]).argmax())
    if not after or seen[after] - seen[after - 1] <= _LONG_GAP:
        return []
    later = years >= seen[after]
    apart = table.describe(later if later.mean() < 0.5 else ~later)
    return [f"no row falls between {seen[after - 1]:.0f} and {seen[after]:.0f}, which sets apart {apart}"]
