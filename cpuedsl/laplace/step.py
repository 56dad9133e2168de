"""One step of the outer search: the minimum of a quadratic model within a box."""

import numpy as np
from scipy import linalg

from cpuedsl.arrays import Floats


def positive_definite(matrix: Floats) -> Floats:
    """The matrix itself if it is safely positive definite; else with its eigenvalues reflected and kept from zero."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-14))
    unit = matrix / np.outer(scale, scale)
    try:
        if np.diag(linalg.cholesky(unit, check_finite=False)).min() > 1e-6:
            return matrix
    except linalg.LinAlgError:
        pass
    values, vectors = linalg.eigh(unit, check_finite=False)
    values = np.maximum(np.abs(values), 1e-11 * max(np.abs(values).max(), 1))
    return (vectors * values) @ vectors.T * np.outer(scale, scale)


def with_secants(matrix: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates for pairs of a step and the change that it made in the gradient, oldest first."""
    for step, change in secants:
        predicted = matrix @ step
        expected, seen = step @ predicted, step @ change
        if expected > 0 and seen > 0.02 * expected:
            matrix = matrix - np.outer(predicted, predicted) / expected + np.outer(change, change) / seen
    return matrix


def box_step(matrix: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimise g's + s'Ms / 2 for lower <= s <= upper, by active sets. The box holds zero, and M is positive definite.

    A parameter with almost no information stops at its wall, so it can't swamp the others.
    """

    def model(s: Floats) -> float:
        return float(gradient @ s + s @ matrix @ s / 2)

    step = np.zeros(len(gradient))
    held = ((lower >= 0) & (gradient >= 0)) | ((upper <= 0) & (gradient <= 0))
    for _ in range(60):
        free, move = ~held, np.zeros(len(step))
        if free.any():
            factor = linalg.cho_factor(matrix[np.ix_(free, free)], check_finite=False)
            move[free] = -linalg.cho_solve(factor, (gradient + matrix @ step)[free], check_finite=False)
        clipped = np.clip(step + move, lower, upper)
        blocked = clipped != step + move
        if not blocked.any():
            step, slope = clipped, gradient + matrix @ clipped
            freed = held & (((step > lower) & (slope > 1e-12)) | ((step < upper) & (slope < -1e-12)))
            if not freed.any():
                break
            held &= ~freed
            continue
        room = np.where(blocked, (clipped - step) / np.where(blocked, move, 1), np.inf)
        first = room <= room.min()
        shortened = np.where(first, clipped, step + room.min() * move)
        step, held = (clipped, held | blocked) if model(clipped) < model(shortened) else (shortened, held | first)
    return step
