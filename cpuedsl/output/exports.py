"""An index in the forms that Stock Synthesis, JABBA and SPiCT read."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpuedsl.language.spec import Export
from cpuedsl.output.csvfile import to_csv
from cpuedsl.problems import Log, counted, error, listing, printable

_MID_YEAR = 7.0  # months run from 1.0, the start of January, to just under 13
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_COLUMN = re.compile(r".*month.*|m|mm|mo|mon|mth|mes|mês|mois|月", re.IGNORECASE)
_QUARTER_COLUMN = re.compile(r".*quarter.*|q|qq|qt|qtr|trimestre|四半期", re.IGNORECASE)


@dataclass(frozen=True)
class _Series:
    """One fleet's or stratum's usable steps, in order of time: the columns `year`, `month`, `obs` and `se`."""

    label: str
    steps: pd.DataFrame


def suits(export: Export, by_year: bool, seasonal: bool) -> bool:
    """Whether the tool can take an index with such steps."""
    return by_year and not (seasonal and export.tool == "jabba")


def check_export(export: Export, by_year: bool, seasonal: bool) -> None:
    """Raises the errors that need no fit."""
    if export.fleet is not None and export.fleet < 1:
        raise error(f"there is no fleet {export.fleet}", export.span, help="fleets are numbered from 1")
    if export.month is not None and not 1 <= export.month < 13:
        message = f"`month {export.month:g}` is not a calendar month"
        raise error(message, export.span, help="give a number from 1 to 12.99; 7 is the middle of the year")
    if export.min_cv is not None and not 0 <= export.min_cv < 5:
        message = f"`min_cv {export.min_cv:g}` is not a likely CV"
        raise error(message, export.span, help="give a fraction: `min_cv 0.2` is 20%")
    if not suits(export, by_year, seasonal):
        need = "with one value a year, not one a season" if by_year else "by year"
        raise error(
            f"`export {export.tool}` needs an index {need}",
            export.span,
            help="add an index by the year column, such as `index annual by year`",
        )


def export_files(export: Export, index: pd.DataFrame, log: Log) -> dict[str, bytes]:
    """The tool's files, from a table with the columns of `index.csv` and the time axis in its `attrs`."""
    check_export(export, index.attrs["year"] is not None, index.attrs["season"] is not None)
    for setting, tools in (("fleet", ["ss3"]), ("month", ["ss3", "spict"])):
        if getattr(export, setting) is not None and export.tool not in tools:
            log.warn(f"`{setting}` has no effect on `export {export.tool}`", export.span, help="remove it")
    series = _series(export, index, log)
    if all(one.steps.empty for one in series):
        log.warn(f"`export {export.tool}` writes nothing: no step has an index above 0 with an error", export.span)
        return {}
    if export.tool == "jabba":
        return _jabba(series, *index.attrs["years"])
    return _ss3(series, export, log) if export.tool == "ss3" else _spict(series)


def _series(export: Export, index: pd.DataFrame, log: Log) -> list[_Series]:
    year, season, strata = index.attrs["year"], index.attrs["season"], list(index.attrs["strata"])
    keys = [year, *filter(None, [season]), *strata]
    months = _season_months(export, season, index.attrs["seasons"], log) if season else None
    if season and months is None:
        strata.append(season)
    index = index.reset_index(drop=True)
    obs, se = (index[name].to_numpy(float, na_value=np.nan) for name in ("index", "se_log"))
    usable = np.isfinite(obs) & (obs > 0) & np.isfinite(se) & (se > 0)
    if not usable.all():
        left_out = (" ".join(map(_label, row)) for row in index.loc[~usable, keys].itertuples(index=False))
        log.warn(
            f"`export {export.tool}` leaves out {counted(int((~usable).sum()), 'step')}: {listing(left_out)}",
            export.span,
            "the tool fits the log of the index, so it can't use a step that is 0 or has no error",
        )
    steps = pd.DataFrame(
        {
            "year": [int(float(value)) for value in index[year]],
            "month": [months[_label(value)] for value in index[season]] if months else export.month or _MID_YEAR,
            "obs": obs,
            "se": np.maximum(se, math.sqrt(math.log1p((export.min_cv or 0) ** 2))),
        }
    )
    steps = steps[usable].sort_values(["year", "month"])
    if not strata:
        return [_Series("index", steps)]
    levels = [tuple(map(_label, row)) for row in index[strata].itertuples(index=False)]
    return [
        _Series(
            " ".join(f"{name}={value}" for name, value in zip(strata, level, strict=True)),
            steps.loc[[row for row in steps.index if levels[row] == level]],
        )
        for level in sorted(set(levels), key=lambda level: [_order(value) for value in level])
    ]


def _label(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _order(label: str) -> tuple[float, str, str]:
    """Numbers by size, then words by the alphabet."""
    return (float(label) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) else math.inf, label.casefold(), label)


def _season_months(export: Export, column: str, labels: list[str], log: Log) -> dict[str, float] | None:
    """The calendar month at the middle of each season, or None if the labels don't say when the seasons are."""
    numbers = [_season_number(label) for label in labels]
    if 0 in numbers or len(set(numbers)) < len(numbers):
        log.warn(
            f"`export {export.tool}` can't tell when in the year {listing(labels)} fall, so each is its own series",
            export.span,
            f"all are placed at month {export.month or _MID_YEAR:g}",
            help=f"for one series, make `{column}` the quarter (1 to 4) or the month (1 to 12)",
        )
        return None
    last, first_letters = max(numbers), {label.strip()[0].casefold() for label in labels}
    guessed = False
    if last <= 4 and (first_letters == {"q"} or _QUARTER_COLUMN.fullmatch(column)):
        parts = 4
    elif _MONTH_COLUMN.fullmatch(column) or any(letter.isalpha() for letter in first_letters):
        parts = 12
    else:
        complete = len(numbers) == last > 1
        parts = last if complete and 12 % last == 0 else 4 if last <= 4 else 12
        guessed = not (complete and last in (4, 12))
    months = {label: 1 + 12 * (number - 0.5) / parts for label, number in zip(labels, numbers, strict=True)}
    if guessed:
        log.warn(
            f"`export {export.tool}` takes `{column}` to number {parts} equal parts of the calendar year",
            export.span,
            listing(f"{label} is placed at month {month:g}" for label, month in months.items()),
            help="if that is wrong, use the quarter or the month as the season, and call it `quarter` or `month`",
        )
    if export.month is not None:
        message = f"`month` has no effect on `export {export.tool}`: each season is placed at its own middle"
        log.warn(message, export.span, help="remove it, or export an index by year alone")
    return months


def _season_number(label: str) -> int:
    """3 for `3`, `03`, `Q3`, `Mar` and `March`; 0 for a label that is no quarter or month."""
    word = label.strip().casefold()
    if match := re.fullmatch(r"q([1-4])|0?([1-9]|1[0-2])", word):
        return int(match[1] or match[2])
    return next((n for n, name in enumerate(_MONTH_NAMES, 1) if len(word) >= 3 and name.startswith(word)), 0)


def _ss3(series: list[_Series], export: Export, log: Log) -> dict[str, bytes]:
    fleets = dict(enumerate(series, export.fleet or 1))
    lines = ["#_year month fleet obs se"]
    for fleet, one in fleets.items():
        if len(fleets) > 1:
            lines.append(f"# fleet {fleet}: {' '.join(printable(one.label).split())}")
        for year, month, obs, se in one.steps.itertuples(index=False):
            lines.append(f"{year} {month:g} {fleet} {obs!r} {se!r}")
    if len(fleets) > 1:
        numbering = listing(f"{fleet} is {one.label}" for fleet, one in fleets.items())
        log.note(f"`export ss3` gives each series a fleet: {numbering}", export.span)
    return {"export/ss3.txt": "\n".join([*lines, "-9999 0 0 0 0", ""]).encode()}


def _jabba(series: list[_Series], first: int, last: int) -> dict[str, bytes]:
    years = pd.RangeIndex(int(first), int(last) + 1, name="Year")

    def table(column: str) -> bytes:
        columns = [one.steps.set_index("year")[column].reindex(years).rename(one.label) for one in series]
        return to_csv(pd.concat(columns, axis=1).reset_index(), missing="NA")

    return {"export/jabba_cpue.csv": table("obs"), "export/jabba_se.csv": table("se")}


def _spict(series: list[_Series]) -> dict[str, bytes]:
    tables = [
        pd.DataFrame(
            {
                "timeI": one.steps["year"] + (one.steps["month"] - 1) / 12,
                "obsI": one.steps["obs"],
                "stdevfacI": one.steps["se"] / one.steps["se"].mean(),
                **({"series": one.label} if len(series) > 1 else {}),
            }
        )
        for one in series
        if not one.steps.empty
    ]
    return {"export/spict.csv": to_csv(pd.concat(tables))}
