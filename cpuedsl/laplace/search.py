"""The outer search for the parameters: Newton steps on the information matrix, within a shrinking box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpuedsl.arrays import Bools, Floats
from cpuedsl.laplace.marginal import Evaluation, Marginal
from cpuedsl.laplace.step import box_step, positive_definite, with_secants

TOLERANCE = 1e-3  # on the largest gradient
_MOST_STEPS = 200
_LEAP = 8.0


@dataclass(frozen=True)
class Limits:
    lower: Floats
    upper: Floats
    stride: Floats  # the longest move of each parameter in one step


@dataclass(frozen=True)
class Optimum:
    at: Evaluation
    ran_off: Bools  # parameters that stand at a limit, or along which L is still falling ever more slowly


def minimise(
    marginal: Marginal,
    psi: Floats,
    limits: Limits,
    mode: Floats | None = None,
    tolerance: float = TOLERANCE,
    progress: Callable[[int, Evaluation], None] | None = None,
) -> Optimum | None:
    """The best point reached, whether or not it has converged; None if L does not exist at the start."""
    here = marginal.evaluate(np.clip(psi, limits.lower, limits.upper), mode, 1e-4)
    if here is None:
        return None
    secants: list[tuple[Floats, Floats]] = []
    leapt, barred = np.zeros(len(psi), bool), np.zeros(len(psi), bool)
    radius, idle, rough = 1.0, 0, marginal.finder is not None
    for count in range(_MOST_STEPS):
        if progress:
            progress(count, here)
        matrix = positive_definite(with_secants(positive_definite(here.information), secants))
        down, up = limits.lower - here.psi, limits.upper - here.psi
        step = box_step(
            matrix, here.gradient, np.maximum(down, -radius * limits.stride), np.minimum(up, radius * limits.stride)
        )
        gain = -(here.gradient @ step + step @ matrix @ step / 2)
        steepest = np.abs(here.gradient[~at_limit(here, limits)]).max(initial=0)
        noise = 1e-12 * abs(here.value) + (1e-7 if marginal.finder else 1e-11)

        # Near a boundary L flattens like an exponential, and Newton's steps keep their length. Go there at once.
        # The same flatness hides a parameter that is on its way back from a limit, so the search waits for those.
        long = np.abs(step) > 0.1
        returning = long & (np.where(step > 0, -down, up) < 4) & (here.gradient * step < -1e-9)
        running = long & (np.abs(here.gradient * step) < 0.02) & ~barred & ~returning
        if (
            gain < 0.02
            and running.any()
            and tolerance <= TOLERANCE
            and (steepest < tolerance or _steady(secants, step, running))
        ):
            leap = np.where(running, step * _LEAP / np.abs(step[running]).max(), step)
            target = np.clip(here.psi + leap, limits.lower, limits.upper)
            there = marginal.evaluate(target, here.mode)
            barred |= running
            if there and there.value <= here.value + noise and (there.gradient * leap)[running].sum() < 1e-7:
                leapt |= running & (np.abs(leap) > _LEAP / 4)
                here, secants, rough = there, [], False
                continue
        if steepest < tolerance and gain < tolerance * 1e-2 and not returning.any():
            if not rough:
                break
            here, rough = marginal.evaluate(here.psi, here.mode) or here, False
            continue

        target = np.clip(here.psi + step, limits.lower, limits.upper)
        precision = float(np.clip(1e-6 * gain, 1e-10, 1e-3))
        there = marginal.evaluate(target, marginal.mode_near(here, target), precision)
        if there is None or there.value > here.value + noise + (1e-3 if rough else 0):
            radius = np.abs(step / limits.stride).max() / 3
            if there and np.abs(step).max() < 1:
                secants = (
                    [*secants[-7:], (target - here.psi, there.gradient - here.gradient)] if marginal.finder else []
                )
            if radius < 1e-9:
                break
            continue
        if marginal.finder:
            short = np.abs(step[~marginal.problem.is_coefficient]).max(initial=0) < 0.6
            secants = [*secants[-7:], (target - here.psi, there.gradient - here.gradient)] if short else []
        fall = here.value - there.value
        radius = min(1.0, radius * 3) if fall > 0.25 * gain - noise else np.abs(step / limits.stride).max() / 2
        idle = idle + 1 if fall < noise else 0
        here, rough = there, precision > 1e-7 and marginal.finder is not None
        if idle > 8:
            break
    return Optimum(here, at_limit(here, limits) | (leapt & (np.abs(np.diag(here.information)) < 1e-2)))


def at_limit(at: Evaluation, limits: Limits) -> Bools:
    low, high = at.psi <= limits.lower + 1e-9, at.psi >= limits.upper - 1e-9
    return (low & (at.gradient > -1e-5)) | (high & (at.gradient < 1e-5))


def _steady(secants: list[tuple[Floats, Floats]], step: Floats, running: Bools) -> bool:
    """Whether the last step moved the running parameters the same way, and not much further."""
    if not secants:
        return False
    last = secants[-1][0][running]
    return bool((last * step[running] > 0).all() and (np.abs(step[running]) > 0.6 * np.abs(last)).all())
