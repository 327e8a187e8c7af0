"""Random thinning: each default falls on a name with some chance (Errais et al. 5.1)."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.models.affine.base import AbstractAffine
from lijax.models.affine.dynamics import Dynamics
from lijax.models.base import AbstractModel
from lijax.models.local.base import AbstractSurface
from lijax.numerics.generators import Moves
from lijax.numerics.sweep import piece_of, sweep

# "exact" is E[prod(1 - Y)] over the default times. "paper" is E[exp(-integral of Y lambda)], the
# paper's (35), which is the same only if defaults do not move the intensity.
Survival = Literal["exact", "paper"]
# From each name's fraction in each bucket to its chance of surviving to each bucket's end.
SurvivalMap = Callable[[Float[Array, "name bucket"]], Float[Array, "name bucket"]]


def largest_fraction(model: AbstractModel) -> float:
    """The largest fraction whose powers stay within the range of a float."""
    return min(0.99, 1 - 10 ** (-250 / model.pool.names))


def survival_map(
    model: AbstractModel, times: Float[Array, " bucket"], kind: Survival
) -> SurvivalMap:
    """Names' survival as a function of their fractions, with the shared work done once."""
    if isinstance(model, AbstractAffine):
        return partial(_affine_survival, model.dynamics().undiscounted(), times, kind)
    surface = model.thinned_surface()
    if not isinstance(surface, AbstractSurface):
        raise InputError(f"a {type(model).__name__} cannot be thinned to single names")
    if kind == "paper":
        return jax.vmap(partial(_killed_survival, surface, times))
    return _exact_survival(surface, times)


def _affine_survival(
    dynamics: Dynamics, times: Array, kind: Survival, fractions: Array
) -> Float[Array, "name bucket"]:
    dynamics, buckets = dynamics.split_at(times)
    grid, fractions = jnp.append(0.0, times), fractions[:, buckets]
    if kind == "exact":
        weights, nothing = (1 - fractions.T).astype(complex), jnp.zeros(len(fractions), complex)
        return jnp.exp(dynamics.exponent(dynamics.solve(grid, weights, nothing)).real)[1:].T

    def discounted(fractions: Float[Array, " bucket"]) -> Float[Array, " bucket"]:
        old = dynamics.coefficients
        new = old._replace(short_rate=fractions[:, None] * old.intensity)
        killed = dataclasses.replace(dynamics, coefficients=new)
        return jnp.exp(killed.log_transform(grid, jnp.zeros(1), jnp.zeros(1)).real)[1:, 0]

    return jax.vmap(discounted)(fractions)


def _exact_survival(surface: AbstractSurface, times: Array) -> SurvivalMap:
    """Going from m to n defaults spares a name with chance (1 - Y)^(n - m), whatever the path."""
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
    def advance(law: Array, start: Array, end: Array) -> Array:
        fraction, off_grid = fractions[piece_of(times, (start + end) / 2)], (law.size,)
        return surface.solve(lambda a: Moves((a, fraction * a), ((1,), off_grid)), law, start, end)

    grid = jnp.append(0.0, times)
    return sweep(advance, surface.breaks(), surface.initial_law(), grid, lambda y, _: (y, y.sum()))[
        1
    ][1:]
