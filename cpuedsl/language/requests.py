"""Builds the statements around the models: time and space, and the indices, checks and exports asked for."""

from cpuedsl.language import pieces
from cpuedsl.language.expressions import Name, Summary, walk
from cpuedsl.language.formulas import assignment
from cpuedsl.language.spec import (
    Assignment,
    Bootstrap,
    CrossValidate,
    DataFile,
    Export,
    Index,
    Predict,
    Space,
    Time,
    Validate,
)
from cpuedsl.language.steps import data_file, file_of, only_expression
from cpuedsl.language.syntax import Branch
from cpuedsl.language.vocabulary import COORDINATES, MOST_KNOTS, TOOLS, folded
from cpuedsl.problems import error


def counting(low: int, high: int) -> pieces.Builder:
    """The builder of a statement that is a keyword and a whole number."""
    return lambda statement: pieces.whole(statement[0], f"`{statement.rule}`", low, high)


def _size(statement: Branch) -> float:
    return pieces.amount(statement[0], lambda value: value > 0, f"`{statement.rule}` must be a number above 0")


def time(statement: Branch) -> Time:
    first, *columns = (pieces.name(child) for child in statement if child)
    if not columns:
        return Time(span=statement.span, name=None, year=first)
    pieces.distinct([first, *columns], "is used twice in `time`", key=str)
    return Time(span=statement.span, name=first, year=columns[0], season=columns[1])


def _mesh(statement: Branch) -> tuple[DataFile, ...]:
    return tuple(data_file(path, statement[2], statement.head) for path in statement.children[:2])


def space(statement: Branch) -> Space:
    name, kind, x, y = map(pieces.name, statement.children[:4])
    pieces.distinct([name, x, y], "is used twice in `space`", key=str)
    builders = {"knots": counting(3, MOST_KNOTS), "cutoff": _size, "mesh": _mesh, "anisotropic": lambda _: True}
    found = pieces.statements(statement[4], builders)
    ways = [line for line in statement[4] or () if line.rule != "anisotropic"]
    if len(ways) > 1:
        raise error(
            f"`{ways[0].rule}` and `{ways[1].rule}` each decide the mesh", ways[1].head, help="keep one of them"
        )
    swapped = "write `lonlat(lon, lat)`, with the longitude first"
    system = pieces.one_of(kind, "kind of position", COORDINATES, dict.fromkeys(("latlon", "latlong"), swapped))
    return Space(span=statement.head, name=name, kind=system, x=x, y=y, **found)


def _at(statement: Branch) -> tuple[Assignment, ...]:
    settings = tuple(map(assignment, statement))
    for setting in settings:
        if any(isinstance(node, Name | Summary) for node in walk(setting.value)):
            raise error(
                "`at` needs a constant value",
                setting.value.span,
                help='give a number, or a level in double quotes, as in `at hbf = 5, gear = "deep"`',
            )
    return settings


def _bootstrap(statement: Branch) -> Bootstrap:
    by = pieces.name(statement[1]) if statement[1] else None
    return Bootstrap(span=statement.span, replicates=counting(2, 100_000)(statement), by=by)


def index(statement: Branch, spatial: bool) -> Index:
    name, by, block = statement
    builders: dict[str, pieces.Builder] = {
        "over": pieces.names,
        "at": _at,
        "grid": file_of,
        "area": only_expression,
        "cells": _size,
        "bootstrap": _bootstrap,
        "compare": lambda line: (file_of(line),),
    }
    found = pieces.statements(block, builders, repeating=["over", "at", "compare"])
    if (cells := pieces.find(block, "cells")) and "grid" in found:
        raise error("`cells` and `grid` each decide the cells", cells.span, help="keep one of them")
    if cells and not spatial:
        raise error("`cells` needs positions", cells.span, help="add a line like `space s = lonlat(lon, lat)`")
    if (area := pieces.find(block, "area")) and "grid" not in found:
        raise error(
            "`area` gives the areas of a grid's cells, and this index has no grid",
            area.span,
            help='add `grid "cells.csv"`; or, to average equally over a factor, write `over area`',
        )
    built = Index(span=statement.head, name=pieces.name(name).name if name else None, by=pieces.names(by), **found)
    roles = [*built.by, *built.over, *(setting.name for setting in built.at)]
    pieces.distinct(sorted(roles, key=lambda role: role.span.start), "is used twice among `by`, `over` and `at`", str)
    return built


def predict(statement: Branch) -> Predict:
    name, by, path, block = statement
    file = data_file(path, block, statement.head)
    return Predict(span=statement.head, name=pieces.name(name), by=pieces.names(by), file=file)


def validate(statement: Branch, space_name: Name | None) -> Validate:
    def crossvalidate(line: Branch) -> CrossValidate:
        by = pieces.name(line[1]) if line[1] else None
        if by and space_name and folded(by.name) == folded(space_name.name):
            by = Name(span=by.span, name=space_name.name)
        return CrossValidate(span=line.span, folds=counting(2, 1000)(line), by=by)

    builders: dict[str, pieces.Builder] = {
        "steps": lambda _: True,
        "retrospective": counting(1, 100),
        "crossvalidate": crossvalidate,
        "selftest": counting(2, 100_000),
    }
    return Validate(span=statement.head, **pieces.statements(statement[0], builders))


def export(statement: Branch) -> Export:
    builders: dict[str, pieces.Builder] = {
        "fleet": counting(1, 9999),
        "month": lambda line: pieces.amount(
            line[0], lambda m: 1 <= m < 13, "`month` must be a calendar month, 1 to 12"
        ),
        "min_cv": lambda line: pieces.amount(
            line[0], lambda cv: 0 <= cv <= 2, "`min_cv` must be a fraction from 0 to 2 (0.2 is 20%)"
        ),
    }
    fixes = dict.fromkeys(("ss", "stock_synthesis"), "write `ss3` for Stock Synthesis")
    tool = pieces.one_of(pieces.name(statement[0]), "assessment tool", TOOLS, fixes)
    return Export(span=statement.head, tool=tool, **pieces.statements(statement[1], builders))
