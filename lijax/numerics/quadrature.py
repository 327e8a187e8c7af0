"""Quadrature on the unit interval, and on a circle to invert a generating function."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float

# Mass beyond the circle's points wraps around, damped by this factor. Rounding grows by its inverse
# square root over the half of the result that is used.
_ALIASING = 1e-11


@functools.cache
def tanh_sinh() -> tuple[Float[np.ndarray, " node"], ...]:
    """Logs of the nodes x on (0, 1), of 1 - x, and of the weights.

    The nodes crowd towards both ends, so powers of x and 1 - x down to about -0.99 integrate well.
    """
    step = 1 / 8
    t = step * np.arange(-56, 57)
    angle = np.pi * np.sinh(t)
    log_x, log_rest = -np.logaddexp(0, -angle), -np.logaddexp(0, angle)
    return log_x, log_rest, np.log(step * np.pi * np.cosh(t)) + log_x + log_rest


def fast_length(least: int) -> int:
    """The shortest length from `least` that a real FFT takes quickly."""
    return scipy.fft.next_fast_len(least, real=True) or least


class Circle(NamedTuple):
    """Points on which a generating function gives the first `size` probabilities."""

    size: int

    @property
    def points(self) -> int:
        """How many points the whole circle has."""
        return 2 * fast_length(max(self.size, 4))

    def exponents(self, whole: bool = False) -> Complex[np.ndarray, " point"]:
        """The u at which to evaluate E[exp(u X)]. A real law needs only half the circle."""
        turns = np.arange(self.points if whole else self.points // 2 + 1)
        return (np.log(_ALIASING) - 2j * np.pi * turns) / self.points

    def invert(self, values: Complex[Array, "*batch point"]) -> Float[Array, "*batch size"]:
        """P(X = k) for k below `size`, from the transform at `exponents`."""
        whole = values.shape[-1] == self.points
        damped = jnp.fft.ifft(values) if whole else jnp.fft.irfft(values, self.points)
        growth = _ALIASING ** -(np.arange(self.size) / self.points)
        return damped[..., : self.size] * np.expand_dims(growth, tuple(range(values.ndim - 1)))
