"""Special functions, where JAX's own lose accuracy or speed."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Inexact

# Pi in two parts, the first short enough that its whole multiples are exact.
_PI_HEAD = 3.141592651605606
_PI_TAIL = 1.984187159361081e-09


def exprel(x: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """(exp(x) - 1) / x, which is 1 at 0."""
    small = jnp.abs(x) < 0.1
    far, near = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = jnp.zeros_like(near)
    for power in reversed(range(11)):
        series = series * near + 1 / math.factorial(power + 1)
    return jnp.where(small, series, jnp.expm1(far) / far)


@jax.custom_jvp
def complex_exp(z: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """exp(z), for an imaginary part below about 1e6, in a form that compilers can vectorise.

    On a CPU, XLA calls the C library for each sine and cosine, which would be most of a solve.
    """
    half_turns = jnp.round(z.imag * (1 / math.pi))
    angle = (z.imag - half_turns * _PI_HEAD) - half_turns * _PI_TAIL
    square, sine, cosine = angle * angle, 0.0, 0.0
    for k in reversed(range(11)):
        sine = sine * square + (-1) ** k / math.factorial(2 * k + 1)
        cosine = cosine * square + (-1) ** k / math.factorial(2 * k)
    size = jnp.exp(z.real) * (1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2)))
    return lax.complex(size * cosine, size * angle * sine)


@complex_exp.defjvp
def _complex_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = complex_exp(*primals)
    return value, value * tangents[0]
