"""Uniformization as a diffrax solver. The tuned loop takes the same steps without importing it."""

from collections.abc import Callable
from typing import Any, ClassVar, final

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.numerics.uniformization import AbstractGenerator, exponential


@final
class _Matrix(AbstractGenerator):
    """The generator of a user's own system, as a dense matrix."""

    entries: Float[Array, "state state"]

    def __call__(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        return (self.entries @ state.ravel()).reshape(state.shape)

    def scaled(self, factor: Array) -> "_Matrix":
        return _Matrix(factor.ravel()[0] * self.entries)

    def bound(self) -> Float[Array, ""]:
        """NaN unless the matrix is a chain's: no negative rates, and no growth."""
        moves = self.entries - jnp.diag(jnp.diag(self.entries))
        rate = jnp.max(-jnp.diag(self.entries))
        growth = jnp.minimum(self.entries.sum(axis=0).max(), self.entries.sum(axis=1).max())
        return jnp.where((moves.min() >= -1e-12 * rate) & (growth <= 1e-9 * rate), rate, jnp.nan)


@final
class _WithinStep(diffrax.AbstractLocalInterpolation):
    """The exact state inside a step, whose generator is per unit of the step's length."""

    t0: Float[Array, ""]
    t1: Float[Array, ""]
    y0: Float[Array, "*state"]
    generator: AbstractGenerator

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        share = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)
        return exponential(self.generator, self.y0, share)


@final
class Uniformization(diffrax.AbstractSolver):
    """A diffrax solver that is exact, to rounding, for the Kolmogorov equations y' = A y.

    With q at least the largest rate and B = I + A / q,

        exp(hA) y = exp(-qh) sum_k (qh B)^k y / k!

    Every term is non-negative, so small probabilities keep their relative accuracy. The number of
    terms follows qh at run time, so a step may be as long as A stays constant.

    In your own `diffeqsolve`, give an `ODETerm` that is linear in a state of one array, and steps
    that end where A changes. A is read from the term as a dense matrix. The result is NaN if the
    term is not linear, changes within a step, or has a negative rate.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = _WithinStep

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Array, None, dict[str, Any], None, Any]:
        length = jnp.asarray(terms.contr(t0, t1))
        generator = args if isinstance(args, AbstractGenerator) else _read(terms, t0, t1, y0, args)
        generator = generator.scaled(length)
        y1 = exponential(generator, y0, jnp.ones(()))
        results: Any = diffrax.RESULTS
        result = results.where(jnp.isfinite(y1).all(), results.successful, results.nonfinite)
        return y1, None, {"y0": y0, "generator": generator}, None, result


def _read(terms: Any, t0: Any, t1: Any, state: Array, args: Any) -> _Matrix:
    """The term's matrix; NaN if the term is another function near either end of the step."""
    jacobian = jax.jacfwd(lambda y: terms.vf((t0 + t1) / 2, y, args))(jnp.zeros_like(state))
    matrix = _Matrix(jacobian.reshape(state.size, state.size))
    probe = lax.stop_gradient(state) + jnp.linspace(1.0, 2.0, state.size).reshape(state.shape)
    ends = jnp.stack([terms.vf(t0 + share * (t1 - t0), probe, args) for share in (1e-6, 1 - 1e-6)])
    room = 1e-10 * (jnp.abs(matrix.entries) @ jnp.abs(probe.ravel())).max()
    return matrix.scaled(jnp.where(jnp.abs(ends - matrix(probe)[None]).max() <= room, 1.0, jnp.nan))
