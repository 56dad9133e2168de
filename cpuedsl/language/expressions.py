"""The tree of an expression."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, InstanceOf

from cpuedsl.problems import Span


class Node(BaseModel):
    """A piece of a spec, with the place where it was written. Nodes are equal when they mean the same."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    span: InstanceOf[Span]


class Expr(Node):
    """Any expression."""


class Number(Expr):
    """`160W` has the value -160 and the hemisphere W. `digits` keeps a whole number too long for a float."""

    value: float
    hemisphere: Literal["N", "S", "E", "W"] | None = None
    digits: str | None = None


class Text(Expr):
    value: str


class Boolean(Expr):
    value: bool


class Name(Expr):
    """A column, or another name of the user's, without its backticks."""

    name: str


class Unary(Expr):
    operator: Literal["-", "not"]
    operand: Expr


class Binary(Expr):
    operator: Literal["+", "-", "*", "/", "%", "^", "==", "!=", "<", "<=", ">", ">=", "and", "or"]
    left: Expr
    right: Expr


class InList(Expr):
    operand: Expr
    items: tuple[Expr, ...]
    negated: bool = False


class InRange(Expr):
    """Both ends are included. With an E or W end, the range runs east from `low` to `high`."""

    operand: Expr
    low: Expr
    high: Expr
    negated: bool = False


class Call(Expr):
    function: Literal[
        "log", "exp", "sqrt", "abs", "floor", "round", "missing", "year", "month", "quarter", "cell", "factor"
    ]
    arguments: tuple[Expr, ...]


class Summary(Expr):
    function: Literal["sum", "mean", "median", "min", "max", "count", "ratio"]
    arguments: tuple[Expr, ...]
    by: tuple[Name, ...] = ()
    where: Expr | None = None


class Arm(Node):
    test: Expr
    value: Expr


class Case(Expr):
    arms: tuple[Arm, ...]
    otherwise: Expr | None = None


N = TypeVar("N", bound=Node)


def walk(node: Node) -> Iterator[Node]:
    """The node and every node under it, parents first."""
    yield node
    for value in vars(node).values():
        for child in value if isinstance(value, tuple) else (value,):
            if isinstance(child, Node):
                yield from walk(child)


def names_in(node: Node) -> list[Name]:
    return [found for found in walk(node) if isinstance(found, Name)]


def rewrite(node: N, replacement: Callable[[Node], Node | None]) -> N:
    """A copy of the tree in which each outermost node that has a replacement is replaced."""

    def visit(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(visit, value))
        if not isinstance(value, Node):
            return value
        return replacement(value) or value.model_copy(update={key: visit(old) for key, old in vars(value).items()})

    return visit(node)
