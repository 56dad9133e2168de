"""Log-gamma functions for JAX whose derivatives are cheap, and stay exact where a dispersion runs to infinity.

Each shifts a small argument up by eight and uses Stirling's series. Derivatives are closed forms of the same kind.
"""

import math
from collections.abc import Callable
from functools import cache, partial

from cpuedsl.laplace.autodiff import Array, jax, jnp

_SHIFT = 8
_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)  # of z^-1, z^-3, ...


def log_gamma(x: Array) -> Array:
    return _chained(_log_gamma, 0)(x)


def log_rising(r: Array, y: Array) -> Array:
    """log Γ(r + y) - log Γ(r) - y log r, which goes to 0 as r grows. Only r is differentiated."""
    return _chained(_log_rising, 0)(r, y)


@cache
def _chained(formula: Callable[..., Array], order: int) -> Callable[..., Array]:
    """The formula at one order, whose derivative in its first argument is the formula at the next."""
    function = jax.custom_jvp(jax.jit(partial(formula, order)))
    function.defjvp(lambda at, moves: (function(*at), _chained(formula, order + 1)(*at) * moves[0]))
    return function


def _remainder(order: int, x: Array) -> tuple[Array, Array]:
    """The shift of x, and the derivative of all of log Γ(x) but the leading (z - ½) log z - z + ½ log 2π."""
    small = x < _SHIFT
    shift = jnp.where(small, float(_SHIFT), 0.0)
    inverse = 1 / (x + shift)
    series = jnp.zeros_like(x)
    for k, coefficient in reversed(list(enumerate(_SERIES))):
        series = series * inverse**2 + coefficient * math.prod(-(2 * k + 1 + j) for j in range(order))
    if order == 0:
        steps = jnp.log(jnp.where(small, math.prod((x + k for k in range(1, _SHIFT)), start=x), 1.0))
    else:
        powers = sum((1 / (x + k)) ** order for k in range(_SHIFT))
        steps = jnp.where(small, (-1) ** (order - 1) * math.factorial(order - 1) * powers, 0.0)
    return shift, series * inverse ** (order + 1) - steps


def _log_gamma(order: int, x: Array) -> Array:
    shift, remainder = _remainder(order, x)
    z = x + shift
    if order == 0:
        return (z - 0.5) * jnp.log(z) - z + 0.5 * math.log(2 * math.pi) + remainder
    return (jnp.log(z) - 0.5 / z, 1 / z + 0.5 / z**2, -1 / z**2 - 1 / z**3)[order - 1] + remainder


def _log_rising(order: int, r: Array, y: Array) -> Array:
    (low_shift, low_rest), (high_shift, high_rest) = _remainder(order, r), _remainder(order, r + y)
    low, gap = r + low_shift, y + (high_shift - low_shift)
    high = low + gap
    if order == 0:
        leading = (high - 0.5) * jnp.log1p(gap / low) - gap + (gap * jnp.log(low) - y * jnp.log(r))
    elif order == 1:
        leading = jnp.log1p(gap / low) - y / r + 0.5 * gap / (low * high)
    elif order == 2:
        leading = y / r**2 - gap / (low * high) + 0.5 * (1 / high**2 - 1 / low**2)
    else:
        leading = gap * (low + high) / (low * high) ** 2 - 2 * y / r**3 - (1 / high**3 - 1 / low**3)
    return jnp.where(y > 0, leading + (high_rest - low_rest), 0.0)
