"""How a variable becomes numbers: levels and bases that are learnt once and replayed on any other table."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cpuedsl.arrays import Floats, Ints
from cpuedsl.data.column import Column, level_key
from cpuedsl.data.evaluate import evaluate, numbers
from cpuedsl.data.table import Table
from cpuedsl.language.expressions import Expr, Name
from cpuedsl.language.show import show
from cpuedsl.language.spec import Component
from cpuedsl.language.vocabulary import SMOOTH_SIZE
from cpuedsl.problems import Log, error

Values = dict[str, np.ndarray]  # by encoding: a level's number for each row, or a row of a basis

_FEW_VALUES = 12


@dataclass(frozen=True)
class Levels:
    """A factor. `levels` are matched against tables, and `labels` are shown."""

    expression: Expr
    levels: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def width(self) -> int:
        return len(self.levels)

    def read(self, table: Table, log: Log) -> Ints:
        return self.codes(evaluate(self.expression, table, log))

    def codes(self, column: Column) -> Ints:
        """-1 stands for a missing value or an unknown level."""
        found, known = column.factor(), {level_key(level): k for k, level in enumerate(self.levels)}
        return np.array([known.get(level_key(level), -1) for level in found.levels] + [-1], np.int32)[found.codes]


@dataclass(frozen=True)
class Curve:
    """Columns that are functions of one number: a raw basis of the standardised number, times `mixing`."""

    expression: Expr
    shape: Literal["line", "powers", "cubic"]
    mean: float  # of the number, over the fitted rows
    spread: float
    extent: tuple[float, float]
    knots: Floats
    mixing: Floats

    @property
    def width(self) -> int:
        return self.mixing.shape[1]

    def read(self, table: Table, log: Log) -> Floats:
        return self.at(numbers(self.expression, table, log))

    def at(self, x: Floats) -> Floats:
        if self.shape == "line":
            return x[:, None]
        z = (x - self.mean) / self.spread
        raw = np.vander(z, len(self.mixing), increasing=True) if self.shape == "powers" else _cardinal(z, self.knots)
        return raw @ self.mixing


Encoding = Levels | Curve


def is_factor(component: Component, table: Table, log: Log) -> bool:
    if component.kind != "plain":
        return component.kind == "factor"
    column = evaluate(component.argument, table, log)
    if column.kind == "date" and not column.categorical:
        raise error(
            f"`{show(component)}` is a date, which is neither a factor nor a number",
            component.span,
            help=f"use a part of it, such as `factor(month({show(component)}))`",
        )
    return column.categorical


def learn_levels(expression: Expr, table: Table, log: Log) -> Levels:
    levels = evaluate(expression, table, log).factor().levels
    return Levels(expression, levels, levels)


def learn_line(expression: Expr, table: Table, log: Log) -> Curve:
    """The number as it is. Its `spread` is its root mean square."""
    x = numbers(expression, table, log)
    return Curve(
        expression,
        "line",
        float(x.mean()),
        float(np.sqrt(np.mean(x**2))) or 1.0,
        (float(x.min()), float(x.max())),
        np.zeros(0),
        np.eye(1),
    )


def learn_curve(component: Component, table: Table, log: Log) -> Curve:
    """The basis of a numeric component. For `smooth` that is its penalised part; its straight line is a fixed term."""
    x = numbers(component.argument, table, log)
    distinct, text = np.unique(x), show(component)
    if component.kind in ("plain", "linear"):
        whole = np.array_equal(distinct, distinct.round())
        bare = component.kind == "plain" and isinstance(component.argument, Name)
        if bare and whole and len(distinct) <= _FEW_VALUES:
            log.warn(
                f"`{text}` is fitted as a straight line, but has only {len(distinct)} whole values",
                component.span,
                help=f"write `factor({text})` for one effect a value, or `linear({text})` to keep the line",
            )
        return learn_line(component.argument, table, log)

    size = component.size or min(SMOOTH_SIZE, max(len(distinct), 3))
    needed = size if component.kind == "smooth" else size + 1
    if len(distinct) < needed:
        raise error(
            f"`{text}` needs at least {needed} different values, and the fitted rows have {len(distinct)}",
            component.span,
            help=f"use a smaller number, or `factor({show(component.argument)})`",
        )
    mean, spread, extent = float(x.mean()), float(x.std()), (float(distinct[0]), float(distinct[-1]))
    z = (x - mean) / spread
    if component.kind == "poly":
        triangle = np.linalg.qr(np.vander(z, size + 1, increasing=True), mode="r")
        mixing = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
        return Curve(component.argument, "powers", mean, spread, extent, np.zeros(0), mixing[:, 1:])
    if component.kind == "spline":
        knots = np.quantile(z, np.linspace(0, 1, size + 1))
        if np.diff(knots).min() <= 0:
            raise error(
                f"`{text}` would put two knots at one value, because so many rows share it",
                component.span,
                help=f"use fewer degrees of freedom, or `smooth({show(component.argument)})`",
            )
        return Curve(component.argument, "cubic", mean, spread, extent, knots, np.eye(size + 1)[:, 1:])

    knots = np.quantile((distinct - mean) / spread, np.linspace(0, 1, size))
    bend, differences = _bending(knots)
    roughness, shapes = np.linalg.eigh(differences.T @ np.linalg.solve(bend, differences))
    mixing = shapes[:, 2:] / np.sqrt(roughness[2:])
    # Take out the straight line and scale the rest, so that the term's SD is the typical size of its wiggle.
    wiggle, line = _cardinal(z, knots) @ mixing, np.vander(z, 2)
    mixing = mixing - np.vander(knots, 2) @ np.linalg.lstsq(line, wiggle, rcond=None)[0]
    mixing /= np.sqrt(np.square(_cardinal(z, knots) @ mixing).sum(axis=1).mean())
    return Curve(component.argument, "cubic", mean, spread, extent, knots, mixing)


def _bending(knots: Floats) -> tuple[Floats, Floats]:
    """B and D of a natural cubic spline: B times its second derivatives at the inner knots is D times its values."""
    gaps = np.diff(knots)
    bend = (
        np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
        if len(gaps) > 1
        else np.eye(0)
    )
    return bend, np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)


def _cardinal(z: Floats, knots: Floats) -> Floats:
    """The natural cubic splines that are 1 at one knot and 0 at the others. They run straight beyond the ends."""
    count = len(knots)
    second = np.zeros((count, count))
    second[1:-1] = np.linalg.solve(*_bending(knots))
    piece = np.clip(np.searchsorted(knots, z) - 1, 0, count - 2)
    gap = np.diff(knots)[piece]
    along = (z - knots[piece]) / gap
    inside = np.clip(along, 0, 1)
    left = ((1 - inside) ** 3 - (1 - inside) + (along - inside) * (1 - 3 * (1 - inside) ** 2)) * gap**2 / 6
    right = (inside**3 - inside + (along - inside) * (3 * inside**2 - 1)) * gap**2 / 6
    basis = left[:, None] * second[piece] + right[:, None] * second[piece + 1]
    basis[np.arange(len(z)), piece] += 1 - along
    basis[np.arange(len(z)), piece + 1] += along
    return basis
