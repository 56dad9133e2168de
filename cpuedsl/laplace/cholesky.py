"""A sparse Cholesky factor with solves and a selected inverse.

No library with wheels for every platform offers a fast selected inverse, so this one is our own.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable
from threading import Lock

import numpy as np

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace import fronts
from cpuedsl.laplace.fronts import LETTERS, SCALARS
from cpuedsl.laplace.pattern import Pattern
from cpuedsl.laplace.threads import each, spread

_WORTH_THREADS = 1e8  # flops


class _Buffers:
    """Scratch arrays that are handed out again: fresh memory costs a page fault for every 4 kB."""

    def __init__(self) -> None:
        self._free: list[Floats] = []
        self._lock = Lock()

    def take(self, size: int) -> Floats:
        with self._lock:
            fitting = bisect_left(self._free, size, key=len)
            if fitting < len(self._free):
                return self._free.pop(fitting)
            if self._free:
                self._free.pop()  # outgrown
        return np.empty(size + size // 8)

    def give(self, buffer: Floats) -> None:
        with self._lock:
            insort(self._free, buffer, key=len)


class Cholesky:
    """The factor of one matrix at a time on a fixed pattern. Its storage is reused by each `factor`."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.log_determinant = np.nan
        self._panels = np.empty(pattern.panel_starts[-1])
        self._buffers = _Buffers()
        self._own: list[int] = np.diff(pattern.first_columns).tolist()
        self._below: list[int] = np.diff(pattern.below_starts).tolist()
        self._parallel = pattern.flops > _WORTH_THREADS

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.log_determinant))

    def factor(self, values: Floats) -> bool:
        """Factor the matrix with these entries. False if it is not positive definite."""
        pattern, count = self.pattern, len(self._own)
        shares, updates = np.zeros(count), dict[int, Floats]()
        waiting, lock = [len(children) for children in pattern.children], Lock()

        def work(f: int) -> Iterable[int]:
            own, below, panel = self._own[f], self._below[f], self._panel(f)
            handed = [(updates.pop(child), self._places(child)) for child in pattern.children[f]]
            fronts.load(panel, own + below, self._columns(f), pattern.entry_places, values)
            for update, places in handed:
                fronts.extend_add(panel, own + below, 0, own, update, places)
            mine = updates[f] = self._buffers.take(below * below)
            shares[f] = fronts.eliminate(panel, own, below, mine, np.empty(4, np.int32), LETTERS, SCALARS)
            for update, places in handed:
                fronts.extend_add(mine, below, own, own + below, update, places)
                self._buffers.give(update)
            parent = pattern.parents[f]
            if parent < 0:
                self._buffers.give(updates.pop(f))
                return ()
            with lock:
                waiting[parent] -= 1
                return () if waiting[parent] else (parent,)

        spread(work, [f for f in reversed(range(count)) if not waiting[f]], count, self._parallel)
        self.log_determinant = float(shares.sum())
        return self.usable

    def selected_inverse(self) -> Floats:
        """The entries of the inverse that lie on the pattern."""
        pattern, count = self.pattern, len(self._own)
        values, inverses = np.empty(pattern.entries), dict[int, Floats]()
        waiting, lock = [len(children) for children in pattern.children], Lock()

        def work(f: int) -> Iterable[int]:
            own, height, parent = self._own[f], self._own[f] + self._below[f], pattern.parents[f]
            front = inverses[f] = self._buffers.take(height * height + own * self._below[f])
            above = inverses.get(parent, front), self._own[parent] + self._below[parent]
            fronts.invert(self._panel(f), own, *above, self._places(f), front, np.empty(4, np.int32), LETTERS, SCALARS)
            fronts.unload(front, height, self._columns(f), pattern.entry_places, values)
            with lock:
                if parent >= 0:
                    waiting[parent] -= 1
                for finished in (parent, f):
                    if finished >= 0 and not waiting[finished]:
                        self._buffers.give(inverses.pop(finished))
            return pattern.children[f]

        spread(work, np.flatnonzero(pattern.parents < 0).tolist(), count, self._parallel)
        return values

    def solve(self, right: Floats) -> Floats:
        """H⁻¹ times a vector or a matrix."""
        return self._substitute(right[self.pattern.order], (False, True))[self.pattern.rank]

    def whiten(self, right: Floats) -> Floats:
        """An array w for which w'w = right' H⁻¹ right."""
        return self._substitute(right[self.pattern.order], (False,))

    def colour(self, noise: Floats) -> Floats:
        """Turn standard normal noise into a draw with covariance H⁻¹."""
        return self._substitute(noise.copy(), (True,))[self.pattern.rank]

    def _substitute(self, right: Floats, sweeps: tuple[bool, ...]) -> Floats:
        p = self.pattern

        def work(block: Floats) -> Floats:
            x = np.ascontiguousarray(block, dtype=np.float64)
            width = x.size // p.size
            scratch = np.empty(max(self._below) * width + 1), np.empty(4, np.int32), LETTERS, SCALARS
            layout = self._panels, p.panel_starts, p.first_columns, p.below_starts, p.below
            for backward in sweeps if width else ():
                fronts.substitute(*layout, x.reshape(-1), width, backward, *scratch)
            return x

        if right.ndim == 1 or right.shape[1] < 12 or not self._parallel:
            return work(right)
        return np.hstack(each(work, np.array_split(right, 2, axis=1)))

    def _panel(self, f: int) -> Floats:
        return self._panels[self.pattern.panel_starts[f] : self.pattern.panel_starts[f + 1]]

    def _places(self, f: int) -> Ints:
        return self.pattern.places_in_parent[self.pattern.below_starts[f] : self.pattern.below_starts[f + 1]]

    def _columns(self, f: int) -> Ints:
        return self.pattern.column_starts[self.pattern.first_columns[f] : self.pattern.first_columns[f + 1] + 1]
