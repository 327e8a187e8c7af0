"""Special functions whose values and derivatives stay accurate at their removable singularities."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Inexact


def exprel(x: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """(exp(x) - 1) / x, which is 1 at 0."""
    small = jnp.abs(x) < 0.1
    far, near = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = jnp.zeros_like(near)
    for power in reversed(range(11)):
        series = series * near + 1 / math.factorial(power + 1)
    return jnp.where(small, series, jnp.expm1(far) / far)
