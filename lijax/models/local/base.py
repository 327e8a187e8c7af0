"""What all local-intensity surfaces share."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.capabilities import (
    CountLaw,
    Scalable,
    Simulable,
    Survival,
    SurvivalMap,
    Thinnable,
)
from lijax.models.paths import Paths, Tally, assemble, draw_defaults, stepped
from lijax.numerics.birth import birth_laws
from lijax.numerics.generators import Moves
from lijax.numerics.kernel import as_kernel
from lijax.numerics.ode import chosen_method, propagate
from lijax.numerics.sweep import Times, buckets_of, piece_of, sweep
from lijax.numerics.uniformization import MOST_JUMPS, AbstractGenerator

# Builds a linear equation from the rate out of each count, 0 to `names`.
Equation = Callable[[Float[Array, " count"]], AbstractGenerator]

# A smooth surface takes at least so many steps. Where its rates are zero the law has no error to
# shorten them, but a derivative has.
_STEPS_A_YEAR = 20.0
_TOLERANCE = 1e-8


class AbstractSurface(AbstractChain, Scalable, Simulable, Thinnable):
    """A default count that moves from n to n + 1 at a rate a(t, n) (Shi 3.1)."""

    @abc.abstractmethod
    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        """The pool's default rate a year after 0 to `pool.names` - 1 defaults."""

    @abc.abstractmethod
    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        """Carries a linear equation in the rates across an interval that holds no break."""

    def initial_law(self) -> Float[Array, " count"]:
        return jax.nn.one_hot(self.pool.defaults, self.pool.names + 1, dtype=float)

    def breaks(self) -> Float[Array, " break"]:
        return jnp.zeros(0)

    def advance(self, state: Array, start: Scalar, end: Scalar, backward: bool) -> Array:
        return self.solve(
            lambda rates: Moves((rates,), ((1,),), backward), state, start, end, backward
        )

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        longest = None if self.is_piecewise() else step
        _, tally = stepped(_step, self, self.breaks(), None, key, times, count, longest)
        return assemble(self.pool, times, *tally)

    def is_piecewise(self) -> bool:
        """Whether the rates are constant between breaks, so that paths need no steps."""
        return isinstance(self, AbstractPiecewiseSurface)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> "AbstractSurface":
        return ScaledSurface(self, times, factors)  # pyright: ignore[reportCallIssue]

    def survival_map(self, times: Times, kind: Survival) -> SurvivalMap:
        if kind == "paper":
            return jax.vmap(partial(_killed_survival, self, times))
        return _exact_survival(self, times)

    def leaving_rates(self, time: Float[Array, ""]) -> Float[Array, " count"]:
        """The intensity at 0 to `pool.names` defaults: zero at the last, and below today's."""
        reachable = jnp.arange(self.pool.names) >= self.pool.defaults
        return jnp.append(jnp.where(reachable, self.intensity(time), 0.0), 0.0)

    def count_law_until(self, times: Times, loss: Scalar) -> CountLaw:
        # The work grows with the highest rate, which lies in the tail.
        if not _is_birth_chain(self):
            return self.count_law(times)
        return _births(self, self.initial_law(), times, self.pool.loss_by_count() <= loss)

    def _counts(self, law: Array, times: Times) -> CountLaw:
        if not _is_birth_chain(self):
            return super()._counts(law, times)
        order = jnp.argsort(times)
        laws = _births(self, law, jnp.asarray(times)[order])
        return jnp.zeros_like(laws).at[order].set(laws, unique_indices=True)


class AbstractPiecewiseSurface(AbstractSurface):
    """A surface that is constant in time between its breaks, solved by uniformization."""

    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        return propagate(equation(self.leaving_rates((start + end) / 2)), state, end - start)


class AbstractSmoothSurface(AbstractSurface):
    """A surface that moves smoothly in time, solved by an adaptive Runge-Kutta method."""

    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        from lijax.numerics.runge_kutta import integrate  # which imports diffrax

        def derivative(elapsed: Scalar, y: Array) -> Array:
            rates = self.leaving_rates(end - elapsed if backward else start + elapsed)
            return equation(jnp.where(rates >= 0, rates, jnp.nan))(y)

        # Whatever that closes over becomes the field's argument, so that it can be differentiated.
        closed = eqx.filter_closure_convert(derivative, jnp.zeros(()), state)
        arrays, rest = eqx.partition(closed, eqx.is_array)

        def field(elapsed: Any, y: Array, arrays: Any) -> Array:
            return eqx.combine(arrays, rest)(jnp.asarray(elapsed, float), y)

        return integrate(field, state, arrays, end - start, _STEPS_A_YEAR, _TOLERANCE, floor=1e-3)


@final
class ScaledSurface(AbstractSurface):
    """The rates of `base`, times a factor for each bucket of time."""

    base: AbstractSurface
    times: Float[Array, " bucket"]
    factors: Float[Array, " bucket"]

    @property
    def pool(self) -> Pool:
        return self.base.pool

    def is_piecewise(self) -> bool:
        return self.base.is_piecewise()

    def breaks(self) -> Float[Array, " break"]:
        return jnp.concatenate([self.base.breaks(), self.times[:-1]])

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        return self.factors[piece_of(self.times, time)] * self.base.intensity(time)

    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        factor = self.factors[piece_of(self.times, (start + end) / 2)]
        return self.base.solve(lambda rates: equation(factor * rates), state, start, end, backward)


def _is_birth_chain(surface: AbstractSurface) -> bool:
    """Whether `birth_laws` can solve it, and no other solver has been asked for."""
    if isinstance(surface, ScaledSurface):
        return _is_birth_chain(surface.base)
    methods = ("solve", "advance", "sweep", "count_law")
    is_plain = all(
        getattr(type(surface), x) is getattr(AbstractPiecewiseSurface, x) for x in methods
    )
    return chosen_method() is None and is_plain


def _births(surface: AbstractSurface, law: Array, times: Times, going: Any = True) -> CountLaw:
    """The law at increasing times, with defaults only from counts that are `going`."""
    middles, lengths, places = as_kernel(lambda: buckets_of(surface.breaks(), times))
    longest = as_kernel(lengths.max)

    def leaving(time: Scalar) -> Float[Array, " count"]:
        # A rate too large to solve is kept, so that the solve fails and a fit stays away from it.
        rates = surface.leaving_rates(time)
        return jnp.where(going | ~(rates * longest <= MOST_JUMPS), rates, 0.0)

    rates = jax.vmap(leaving)(middles)
    return birth_laws(rates, lengths, places, law)


def _step(
    surface: AbstractSurface, key: Array, _: None, tally: Tally, start: Array, length: Array
) -> tuple[None, Tally]:
    """A step of each path, with the rates held at the step's middle."""
    row = surface.leaving_rates(start + length / 2)
    return None, draw_defaults(lambda defaults, row: row[defaults], row, key, tally, length)


def _exact_survival(surface: AbstractSurface, times: Array) -> SurvivalMap:
    """Each name's chance to survive random thinning, given its fractions Y (Errais et al. 5.1).

    Going from m to n defaults spares a name with chance (1 - Y)^(n - m), whatever the path.
    """
    counts = jnp.arange(surface.pool.names + 1.0)[None, :]

    def moved(state: Array, span: Array) -> Array:
        return surface.sweep(state, span, lambda y, _: (y, None))[0]

    first = moved(surface.initial_law(), jnp.array([0.0, times[0]]))
    spans = jnp.stack([times[:-1], times[1:]], axis=1)
    matrices = lax.map(partial(moved, jnp.eye(counts.size)), spans)

    def survival(fractions: Array) -> Array:
        logs = jnp.log1p(-fractions).T[:, :, None]

        def step(alive: Array, bucket: tuple[Array, Array]) -> tuple[Array, Array]:
            log, matrix = bucket
            spared = jnp.exp(log * counts)
            alive = (alive / spared) @ matrix * spared
            return alive, alive.sum(axis=1)

        alive = first[None, :] * jnp.exp(logs[0] * (counts - surface.pool.defaults))
        return jnp.vstack([alive.sum(axis=1), lax.scan(step, alive, (logs[1:], matrices))[1]]).T

    return survival


def _killed_survival(surface: AbstractSurface, times: Array, fractions: Array) -> Array:
    """E[exp(-integral of Y lambda)] for one name, from a chain that is killed at that rate."""

    def advance(law: Array, start: Array, end: Array) -> Array:
        fraction, off_grid = fractions[piece_of(times, (start + end) / 2)], (law.size,)
        return surface.solve(lambda a: Moves((a, fraction * a), ((1,), off_grid)), law, start, end)

    grid, first = jnp.append(0.0, times), surface.initial_law()
    return sweep(advance, surface.breaks(), first, grid, lambda y, _: (y, y.sum()))[1][1:]
