"""Laws on the whole numbers, from their generating functions."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float

# Mass beyond the circle's points wraps around, damped by this factor. Rounding grows by its inverse
# square root over the half of the result that is used.
_ALIASING = 1e-11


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
