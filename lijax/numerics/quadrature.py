"""Quadrature rules."""

import functools

import numpy as np
from jaxtyping import Float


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
