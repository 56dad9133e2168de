"""The outer search for the parameters: Newton steps on the information matrix, within a box that shrinks on failure.

A step is straight either in the unconstrained parameters or in variances and correlations. In the latter, terms that
trade variance form a straight valley, and a boundary is a wall that one step can reach or leave. Near the optimum the
search changes from one to the other whenever a step disappoints, and to variances when an SD heads for zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpuedsl.arrays import Bools, Floats
from cpuedsl.laplace.marginal import Evaluation, Marginal
from cpuedsl.laplace.step import box_step, positive_definite, with_secants

TOLERANCE = 1e-3  # on the largest gradient
_MOST_STEPS = 200
_MOST_SECANTS = 6
_LEAP = 8.0
_NEAR = 2.0  # the search is near the optimum once a step gains less than this


@dataclass(frozen=True)
class Limits:
    lower: Floats
    upper: Floats
    stride: Floats  # the longest move of each parameter in one step
    is_log_sd: Bools
    is_atanh: Bools
    usual: tuple[
        Floats, Floats
    ]  # beyond these, a parameter trades with the log SDs along a line that is straight in psi

    @property
    def curved(self) -> Bools:
        return self.is_log_sd | self.is_atanh

    def straighten(self, psi: Floats) -> Floats:
        """The coordinates in which steps are straight."""
        return np.where(
            self.is_log_sd, np.exp(2 * np.where(self.is_log_sd, psi, 0)), np.where(self.is_atanh, np.tanh(psi), psi)
        )

    def slopes(self, psi: Floats) -> Floats:
        own = np.where(self.curved, psi, 0)
        return np.where(self.is_log_sd, 2 * np.exp(2 * own), np.cosh(own) ** -2)

    def moved(self, psi: Floats, step: Floats) -> Floats:
        """Where a step leads whose length is given as if it were in psi."""
        straight = np.clip(
            self.straighten(psi) + step * self.slopes(psi), self.straighten(self.lower), self.straighten(self.upper)
        )
        straight[self.is_log_sd] = np.log(straight[self.is_log_sd]) / 2
        straight[self.is_atanh] = np.arctanh(straight[self.is_atanh])
        return np.clip(straight, self.lower, self.upper)

    def holding(self, at: Evaluation) -> Bools:
        """The parameters that stand at a limit and are pressed against it."""
        low, high = at.psi <= self.lower + 1e-6, at.psi >= self.upper - 1e-6
        return (low & (at.gradient > -1e-5)) | (high & (at.gradient < 1e-5))


@dataclass(frozen=True)
class Optimum:
    at: Evaluation
    value: float  # L, carried on to the true boundary where a limit stops a variance or a correlation short of it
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
    first = marginal.evaluate(np.clip(psi, limits.lower, limits.upper), mode, 1e-4)
    if first is None:
        return None
    search = _Search(marginal, limits, first, tolerance)
    for count in range(_MOST_STEPS):
        if progress:
            progress(count, search.here)
        if not search.advance():
            break
    here = search.here
    held = limits.holding(here)
    # L is linear in the little that is left of the variance, or of 1 - |rho|; the gradient in psi is twice that gain.
    beyond = np.abs(here.gradient[held & (limits.is_atanh | (limits.is_log_sd & (here.psi < 0)))]).sum() / 2
    return Optimum(here, here.value - beyond, held | (search.leapt & (np.abs(np.diag(here.information)) < 1e-2)))


class _Search:
    def __init__(self, marginal: Marginal, limits: Limits, here: Evaluation, tolerance: float) -> None:
        self.marginal, self.limits, self.here, self.tolerance = marginal, limits, here, tolerance
        self.leapt = np.zeros(len(here.psi), bool)
        self._tried = np.full(len(here.psi), np.inf)  # the gradient at which each last tried a leap
        self._secants: list[tuple[Floats, Floats]] = []  # in the straight coordinates
        self._in_variances = False
        self._last_step: Floats = np.zeros(len(here.psi))
        self._radius, self._fall, self._idle = 1.0, np.inf, 0
        self._rough = marginal.finder is not None  # whether the mode behind `here` was only found roughly

    @property
    def _noise(self) -> float:
        return 1e-12 * abs(self.here.value) + (1e-7 if self.marginal.finder else 1e-11)

    @property
    def _in_psi(self) -> bool:
        """Whether the next step is straight in the unconstrained parameters."""
        (low, high), psi = self.limits.usual, self.here.psi
        return self._fall > _NEAR or not self._in_variances or bool(((psi < low) | (psi > high)).any())

    def advance(self) -> bool:
        """Tries one step. False when there is nothing more to gain."""
        here, limits = self.here, self.limits
        step, gain, reach = self._propose()
        level = np.abs(here.gradient[~limits.holding(here)]).max(initial=0) < self.tolerance
        if self.tolerance <= TOLERANCE and gain < 3 and self._leap(step, level):
            return True
        target = np.clip(here.psi + step, limits.lower, limits.upper) if self._in_psi else limits.moved(here.psi, step)
        landing = limits.curved & (np.abs(target - here.psi) > 0.2) & (here.gradient * step < -self._noise)
        if level and gain < self.tolerance * 1e-2 and not landing.any():
            if self._rough:
                self.here = self.marginal.evaluate(here.psi, here.mode) or here
            again = self._rough or self._fall > _NEAR
            self._rough, self._fall = False, 0.0
            return again

        precision = float(np.clip(1e-6 * gain, 1e-10, 1e-3))
        there = self.marginal.evaluate(
            target, self.marginal.mode_near(here, np.clip(target - here.psi, -limits.stride, limits.stride)), precision
        )
        length = np.abs(step / reach).max()
        poor = there is None or here.value - there.value < 0.25 * gain - self._noise
        if self._fall <= _NEAR:
            self._in_variances = (
                not self._in_variances if poor else self._in_variances or bool((step[limits.is_log_sd] < -0.35).any())
            )
        if there is None or there.value > here.value + self._noise + 1e-3 * self._rough:
            self._radius = length / 3
            return bool(self._radius > 1e-9)
        self._remember(there)
        self._fall, self._last_step = here.value - there.value, step
        self._radius = length / 2 if poor else min(1.0, 2 * self._radius)
        self._idle = self._idle + 1 if self._fall < self._noise else 0
        self.here, self._rough = there, precision > 1e-7 and self.marginal.finder is not None
        return self._idle <= 8

    def _propose(self) -> tuple[Floats, float, Floats]:
        """The step, what it should gain, and how far each parameter could go at the full radius."""
        here, limits = self.here, self.limits
        slopes, straight = limits.slopes(here.psi), limits.straighten(here.psi)
        reach = np.maximum(limits.stride, (0.02 * limits.is_log_sd + 0.1 * limits.is_atanh) / slopes)
        down, up = ((limits.straighten(limit) - straight) / slopes for limit in (limits.lower, limits.upper))
        if self._in_psi:
            reach, down, up = limits.stride, limits.lower - here.psi, limits.upper - here.psi
        down, up = np.clip(down, -self._radius * reach, 0), np.clip(up, 0, self._radius * reach)
        # In units of `reach`, so that a variance near zero is not taken for one without information.
        # The slight damping keeps rounding from moving the search along a ridge that is truly flat.
        square = np.outer(reach, reach) * (1 + np.diag(1e-7 * limits.curved))
        scaled = [(move / (slopes * reach), change * slopes * reach) for move, change in self._secants]
        matrix = positive_definite(with_secants(positive_definite(here.information * square), scaled))
        step = box_step(matrix, here.gradient * reach, down / reach, up / reach)
        return step * reach, -float(here.gradient * reach @ step + step @ matrix @ step / 2), reach

    def _remember(self, there: Evaluation) -> None:
        """Without latent values the information is the Hessian itself, and after a long step old secants mislead."""
        limits, here = self.limits, self.here
        if not self.marginal.finder or here.value - there.value > 5:
            self._secants = []
            return
        move = limits.straighten(there.psi) - limits.straighten(here.psi)
        ends = []
        for end, side in ((there, -0.5), (here, 0.5)):  # each end's prediction of the gradient half-way
            slopes = limits.slopes(end.psi)
            ends.append((end.gradient + side * end.information @ (move / slopes)) / slopes)
        self._secants = [*self._secants, (move, ends[0] - ends[1])][-_MOST_SECANTS:]

    def _leap(self, step: Floats, level: bool) -> bool:
        """Towards infinity L flattens like an exponential, and Newton's steps keep their length. So try a leap."""
        here, last = self.here, self._last_step
        running = (
            (np.abs(step) > 0.1) & (np.abs(here.gradient) < np.minimum(self._tried / 100, 3)) & ~self.limits.curved
        )
        steady = (last * step > 0) & (np.abs(step) > 0.6 * np.abs(last)) & (np.abs(last) > 0.4)
        if not running.any() or not (level or steady[running].all()):
            return False
        leap = np.where(running, step * _LEAP / np.abs(step[running]).max(), 0)
        there = self.marginal.evaluate(np.clip(here.psi + leap, self.limits.lower, self.limits.upper), here.mode)
        self._tried[running] = np.abs(here.gradient[running])
        self._tried[running & (self._tried < self.tolerance)] = 0
        if not there or there.value > here.value + self._noise or there.gradient @ leap > 1e-7:
            return False
        self.leapt |= np.abs(leap) > _LEAP / 4
        self.here, self._secants, self._rough = there, [], False
        return True
