"""A fill-reducing order by geometric nested dissection.

The graph is cut along a compass direction, along time, or (for values with no place, such as vessels) along the
numbering itself. The separator of a cut is a minimum vertex cover of the edges that it crosses.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cpuedsl.arrays import Floats, Ints
from cpuedsl.laplace.native import kernel

LEAF = 96  # a set this small is factored as a dense block
LOOSE_LEAF = 48  # unconnected values share a block up to this size


@dataclass
class Branch:
    """Values that are eliminated together, after those of all its children."""

    values: Ints
    children: list["Branch"]


def dissect(graph: sparse.csr_array, coordinates: Floats) -> list[Branch]:
    """The elimination forest of a symmetric graph. `coordinates` holds x, y and time, with NaN where there is none."""
    size = graph.shape[0]
    x, y, time = _filled(graph, coordinates).T
    directions = np.array([x, y, x + y, x - y, time, np.arange(size)])
    roots: list[Branch] = []
    pending = [(np.arange(size), graph.indptr.astype(np.int64), graph.indices.astype(np.int32), roots)]
    while pending:
        values, starts, neighbours, siblings = pending.pop()
        if len(values) <= LEAF:
            siblings.append(Branch(values, []))
            continue
        part = _components(starts, neighbours)
        if part.max() > 0:
            part = _bundles(np.bincount(part))[part]
        else:
            part = _best_cut(starts, neighbours, directions[:, values])
            siblings.append(Branch(values[part < 0], []))
            siblings = siblings[-1].children
        order = np.argsort(part, kind="stable")
        bounds = np.searchsorted(part[order], np.arange(part.max() + 2))
        local = np.empty(len(values), np.int32)
        local[order] = np.arange(len(values)) - bounds[part[order]]
        for first, last in zip(bounds[:-1], bounds[1:], strict=True):
            if last > first:
                members = order[first:last]
                own_starts, own_neighbours = _subgraph(starts, neighbours, members, part, local)
                pending.append((values[members], own_starts, own_neighbours, siblings))
    return roots


def _filled(graph: sparse.csr_array, coordinates: Floats) -> Floats:
    """A value that lacks a coordinate takes the mean of its neighbours'."""
    known = ~np.isnan(coordinates)
    filled = np.where(known, coordinates, 0.0)
    if (known.any(axis=0) & ~known.all(axis=0)).any():
        links = sparse.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
        filled = np.where(known, filled, (links @ filled) / np.maximum(links @ known.astype(float), 1))
    return filled


def _bundles(sizes: Ints) -> Ints:
    """Number the components so that small ones share a number."""
    small = sizes <= LOOSE_LEAF
    bundle = np.empty(len(sizes), np.int64)
    bundle[~small] = np.arange((~small).sum())
    bundle[small] = (~small).sum() + (np.cumsum(sizes[small]) - 1) // LOOSE_LEAF
    return bundle


def _best_cut(starts: Ints, neighbours: Ints, directions: Floats) -> Ints:
    """0 or 1 for each side, and -1 for the separator: all -1 where no cut leaves two sides."""
    size = directions.shape[1]
    best, least = np.full(size, -1), np.inf
    for key in directions:
        reach = _reach(starts, neighbours, key)
        for level in set(np.sort(key)[[int(size * share) for share in (0.4, 0.5, 0.6)]].tolist()):
            right = key > level
            cover = _vertex_cover(starts, neighbours, right, np.flatnonzero(~right & (reach > level)))
            separator = np.count_nonzero(cover)
            on_right = np.count_nonzero(right & ~cover)
            on_left = size - separator - on_right
            if on_left and on_right and (cost := separator * (1 / on_left + 1 / on_right)) < least:
                best, least = np.where(cover, -1, right), cost
    return best


@kernel
def _reach(starts: Ints, neighbours: Ints, key: Floats) -> Floats:
    """The largest key among each value's neighbours."""
    reach = np.empty(len(key))
    for i in range(len(key)):
        most = -np.inf
        for edge in range(starts[i], starts[i + 1]):
            most = max(most, key[np.uint32(neighbours[edge])])
        reach[i] = most
    return reach


@kernel
def _vertex_cover(starts: Ints, neighbours: Ints, right: np.ndarray, border: Ints) -> np.ndarray:
    """A minimum cover of the edges between `border` and the right side, from a maximum matching (König's theorem).

    Each search for an augmenting path is breadth-first. What a failed search reached can never be matched anew, so
    it is marked dead; the dead set is the one that the theorem needs.
    """
    size = len(right)
    mate, came_from, queue = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    seen_by, dead = np.empty(size, np.int64), np.empty(size, np.bool_)
    for i in range(size):
        mate[i], seen_by[i], dead[i] = -1, -1, False
    for origin in border:
        queue[0], head, tail, free = origin, 0, 1, -1
        while head < tail and free < 0:
            i = queue[head]
            head += 1
            for edge in range(starts[i], starts[i + 1]):
                j = neighbours[edge]
                if right[j] and seen_by[j] != origin and not dead[j]:
                    seen_by[j], came_from[j] = origin, i
                    if mate[j] < 0:
                        free = j
                        break
                    queue[tail] = mate[j]
                    tail += 1
        if free < 0:
            dead[origin] = True
            for k in range(1, tail):
                dead[queue[k]] = dead[mate[queue[k]]] = True
        while free >= 0:
            i = came_from[free]
            released = mate[i]
            mate[i], mate[free] = free, i
            free = released
    for i in range(size):
        dead[i] = mate[i] >= 0 and dead[i] == right[i]
    return dead


@kernel
def _components(starts: Ints, neighbours: Ints) -> Ints:
    size = len(starts) - 1
    label, stack = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        label[i] = -1
    count = 0
    for origin in range(size):
        if label[origin] < 0:
            label[origin], stack[0], depth = count, origin, 1
            while depth:
                depth -= 1
                i = stack[depth]
                for edge in range(starts[i], starts[i + 1]):
                    if label[neighbours[edge]] < 0:
                        label[neighbours[edge]], stack[depth] = count, neighbours[edge]
                        depth += 1
            count += 1
    return label


@kernel
def _subgraph(starts: Ints, neighbours: Ints, members: Ints, part: Ints, local: Ints) -> tuple[Ints, Ints]:
    most = 0
    for i in members:
        most += starts[i + 1] - starts[i]
    new_starts, kept = np.empty(len(members) + 1, np.int64), np.empty(most, np.int32)
    new_starts[0] = count = 0
    for k in range(len(members)):
        i = members[k]
        for edge in range(starts[i], starts[i + 1]):
            if part[neighbours[edge]] == part[i]:
                kept[count] = local[neighbours[edge]]
                count += 1
        new_starts[k + 1] = count
    return new_starts, kept[:count]
