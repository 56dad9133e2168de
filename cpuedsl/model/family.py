"""What a family is. The simple ones are in `families.py`, and those built from others in `mixtures.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cpuedsl.arrays import Floats
from cpuedsl.laplace import rows
from cpuedsl.laplace.autodiff import Array, jnp
from cpuedsl.laplace.rows import Arrays

Scale = Literal["identity", "log", "correlation", "power"]


def natural(scale: Scale, value: Any) -> Any:
    """A parameter on its natural scale, from the unconstrained one."""
    if scale == "power":
        return 1 + 1 / (1 + np.exp(-value))
    return {"identity": np.positive, "log": np.exp, "correlation": np.tanh}[scale](value)


@dataclass(frozen=True)
class Dispersion:
    name: str
    start: Callable[[Floats, Floats], float]  # unconstrained, from the catches and rough means
    limits: tuple[float, float] = (-22.0, 22.0)
    scale: Scale = "log"
    by_level: bool = True  # whether `dispersion by` gives it one value a level


@dataclass(frozen=True, eq=False)
class Family:
    """Functions take the row's linear predictors and then its dispersions, unconstrained.

    The log density is `varying` plus, for a positive catch, `steady`, which does not see the linear predictors.
    `mean`, what the index averages, is JAX like those two; the rest are numpy.
    """

    name: str
    response: Literal["presence", "counts", "continuous"]
    dispersions: tuple[Dispersion, ...]
    varying: Callable[..., Array]  # (y, predictors)
    steady: Callable[..., Array]  # (y, dispersions)
    mean: Callable[..., Array]
    moments: Callable[..., tuple[Floats, Floats]]  # the mean and variance of the catch
    survival: Callable[..., Floats]  # (y, predictors): P(Y > y)
    sample: Callable[..., Floats]  # (generator, predictors)
    allows_zero: bool = True
    certain: tuple[float, ...] = (0.0,)  # for each linear predictor, the catch that is certain at minus infinity
    proportional: bool = True  # whether the mean is proportional to effort
    deviance_scale: Callable[..., float] | None = None  # (dispersions): what R's deviance is multiplied by
    presence: Callable[..., Floats] | None = None  # of the first linear predictor, for families with two

    @property
    def linear_count(self) -> int:
        return len(self.certain)

    def loss(self, predictors: Arrays, data: Arrays) -> Array:
        y, weight = data
        return -weight * self.varying(y, *predictors)

    def steady_loss(self, dispersions: Arrays, data: Arrays) -> Array:
        y, weight = data
        return -weight * self.steady(y, *dispersions)

    def expected(self, predictors: Arrays, _: Arrays) -> Array:
        return self.mean(*predictors)

    def _log_density(self, predictors: Arrays, data: Arrays) -> Array:
        (y,) = data
        steady = self.steady(jnp.where(y > 0, y, 1.0), *predictors[self.linear_count :])
        return self.varying(y, *predictors) + jnp.where(y > 0, steady, 0.0)

    def log_density(self, y: Floats, predictors: Floats) -> Floats:
        return rows.values(self._log_density, predictors, y[None])

    def distribution(self, y: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y <= y)."""
        at_most = 1 - self.survival(y, *predictors)
        below = at_most if self.response == "continuous" else 1 - self.survival(np.maximum(y - 1, 0), *predictors)
        return np.where(y > 0, below, 0), at_most
