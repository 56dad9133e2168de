"""One step of the outer search: the minimum of a quadratic model within a box."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from cpuedsl.arrays import Floats

_LEAST_SHARE = 0.15  # of the information in any direction, that secants may leave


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


def with_secants(matrix: Floats, secants: Sequence[tuple[Floats, Floats]]) -> Floats:
    """A positive definite matrix, corrected by pairs of a step and the change in gradient that it missed.

    Each correction is of rank one where that is safe, and otherwise Powell's symmetric one.
    """
    if not secants:
        return matrix
    factor, correction = linalg.cho_factor(matrix, check_finite=False), np.zeros(matrix.shape)
    for step, surprise in secants:
        left, pushed = surprise - correction @ step, matrix @ step
        size, along = step @ pushed, left @ step
        if along**2 > 0.01 * size * (left @ linalg.cho_solve(factor, left, check_finite=False)) > 0:
            correction += np.outer(left, left) / along
        elif size > 0:
            half = np.outer(left - pushed * along / (2 * size), pushed) / size
            correction += half + half.T
    ratios, vectors = linalg.eigh(correction, matrix, check_finite=False)
    vectors = matrix @ vectors
    return (vectors * np.maximum(1 + ratios, _LEAST_SHARE)) @ vectors.T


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
