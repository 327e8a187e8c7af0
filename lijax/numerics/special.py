"""Special functions, where JAX's own lose accuracy or speed."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float, Inexact

from lijax.numerics.derivatives import instantiated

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
def polar(log_size: Float[Array, "*shape"], angle: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """The two parts of exp(log_size + i angle), for an angle below about 1e6.

    On a CPU, XLA calls the C library for each sine and cosine; these series it can vectorise.
    """
    half_turns = jnp.floor(angle * (1 / math.pi) + 0.5)
    angle = (angle - half_turns * _PI_HEAD) - half_turns * _PI_TAIL
    square, sine, cosine = angle * angle, 0.0, 0.0
    for k in reversed(range(11)):
        sine = sine * square + (-1) ** k / math.factorial(2 * k + 1)
        cosine = cosine * square + (-1) ** k / math.factorial(2 * k)
    size = jnp.exp(log_size) * (1 - 2 * (half_turns - 2 * jnp.floor(half_turns * 0.5)))
    return size * cosine, size * angle * sine


@polar.defjvp
def _polar_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    value = polar(*primals)
    return value, product(value, tangents)


def product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """The product of complex numbers held as real and imaginary parts, which vectorise better."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def complex_exp(z: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """exp(z), through `polar`."""
    return lax.complex(*polar(jnp.real(z), jnp.imag(z)))


def small_expm(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The exponential of a small matrix of norm up to about 1e5, to rounding error.

    It squares exp - I, which loses no digits however often it is done, so one count serves all.
    """
    scaled = matrix / 2**24
    excess = term = scaled
    for power in range(2, 7):
        term = term @ scaled / power
        excess = excess + term
    excess = lax.scan(lambda x, _: (2 * x + x @ x, None), excess, length=24)[0]
    return jnp.eye(len(matrix)) + excess


@jax.custom_jvp
def polynomial(coefficients: Sequence[Any], z: tuple[Array, Array]) -> tuple[Array, Array]:
    """The sum of coefficients[k] z^k, for real coefficients and z in two parts."""
    if 2 < len(coefficients) <= 8:
        # Goertzel's recurrence takes half the work, but its rounding grows faster with the degree.
        twice, square = 2 * z[0], z[0] * z[0] + z[1] * z[1]
        a, b = coefficients[-1], coefficients[-2]
        for coefficient in coefficients[-3::-1]:
            a, b = b + twice * a, coefficient - square * a
        return z[0] * a + b, z[1] * a
    total = (coefficients[-1] + jnp.zeros_like(z[0]), jnp.zeros_like(z[0]))
    for coefficient in coefficients[-2::-1]:
        real, imaginary = product(total, z)
        total = (real + coefficient, imaginary)
    return total


@partial(polynomial.defjvp, symbolic_zeros=True)
def _polynomial_jvp(primals: Any, tangents: Any) -> Any:
    """One complex derivative, where autodiff would carry four real ones through each term."""
    (coefficients, z), (moves, dz) = primals, instantiated(tangents)
    derivative = polynomial([k * c for k, c in enumerate(coefficients)][1:] or [0.0], z)
    change = product(derivative, dz)
    if not all(isinstance(move, SymbolicZero) for move in tangents[0]):
        more = polynomial.fun(moves, z)
        change = (change[0] + more[0], change[1] + more[1])
    return polynomial(coefficients, z), change
