"""From the terms of a spec to lists of encoded variables."""

from collections.abc import Iterable
from typing import TypeVar

from cpuedsl.data.evaluate import evaluate
from cpuedsl.data.table import Table
from cpuedsl.design.encodings import Encoding, is_factor, learn_curve, learn_levels, learn_line
from cpuedsl.language.expressions import Call, Expr, Name, Node, Summary, rewrite, walk
from cpuedsl.language.show import show
from cpuedsl.language.spec import Component, Term
from cpuedsl.problems import Log

Keys = tuple[str, ...]  # a term, as the keys of its encodings; the intercept has none
N = TypeVar("N", bound=Node)


def with_summaries(nodes: Iterable[Node], table: Table, log: Log) -> Table:
    """The table with a column for each summary in the nodes. A summary is a fact of the data, and is never replayed."""
    for summary in (found for node in nodes for found in walk(node) if isinstance(found, Summary)):
        table = table.with_column(show(summary), evaluate(summary, table, log))
    return table


def resolved(node: N, table: Table) -> N:
    """The node with each name spelt as its column is, and each summary replaced by the name of its column."""

    def replacement(old: Node) -> Node | None:
        if isinstance(old, Summary):
            return Name(span=old.span, name=show(old))
        return old.model_copy(update={"name": table.resolve(old)}) if isinstance(old, Name) else None

    return rewrite(node, replacement)


class Vocabulary:
    """Learns each variable once, and gives it one key however it is spelt. The key is also what users are shown."""

    def __init__(self, table: Table, log: Log) -> None:
        self.table, self.log = table, log
        self.encodings: dict[str, Encoding] = {}
        self._keys: dict[tuple[str, str, int | None], str] = {}

    def factor(self, expression: Expr, shown: str | None = None) -> str:
        while isinstance(expression, Call) and expression.function == "factor":
            expression = expression.arguments[0]
        meant = resolved(expression, self.table)
        key, new = self._key(("factor", show(meant), None), shown or show(expression))
        if new:
            self.encodings[key] = learn_levels(meant, self.table, self.log)
        return key

    def number(self, expression: Expr) -> str:
        meant = resolved(expression, self.table)
        key, new = self._key(("linear", show(meant), None), show(expression))
        if new:
            self.encodings[key] = learn_line(meant, self.table, self.log)
        return key

    def component(self, component: Component) -> str:
        meant = resolved(component, self.table)
        if is_factor(meant, self.table, self.log):
            return self.factor(component.argument, show(component))
        kind = "linear" if component.kind == "plain" else component.kind
        key, new = self._key((kind, show(meant.argument), component.size), show(component))
        if new:
            self.encodings[key] = learn_curve(meant, self.table, self.log)
        return key

    def terms(self, terms: Iterable[Term]) -> tuple[Keys, ...]:
        """Without repeats, main effects first. A smooth stands here for its straight line."""
        found: dict[frozenset[str], Keys] = {}
        for term in terms:
            parts = (self.number(c.argument) if c.kind == "smooth" else self.component(c) for c in term.components)
            keys = tuple(dict.fromkeys(parts))
            found.setdefault(frozenset(keys), keys)
        return tuple(sorted(filter(None, found.values()), key=len))

    def _key(self, meaning: tuple[str, str, int | None], shown: str) -> tuple[str, bool]:
        if meaning in self._keys:
            return self._keys[meaning], False
        self._keys[meaning] = shown if shown not in self.encodings else f"{meaning[0]}({meaning[1]})"
        return self._keys[meaning], True


def label(term: Keys) -> str:
    return ":".join(term) or "intercept"


def lies_under(term: Keys, other: Keys) -> bool:
    return set(term) < set(other)
