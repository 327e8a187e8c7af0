"""Random thinning of a surface: each name's chance to survive (Errais et al. 5.1)."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from lijax.models.capabilities import SurvivalMap
from lijax.numerics.generators import Moves
from lijax.numerics.sweep import piece_of, sweep


def exact_survival(surface: Any, times: Array) -> SurvivalMap:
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


def killed_survival(surface: Any, times: Array, fractions: Array) -> Array:
    """E[exp(-integral of Y lambda)] for one name, from a chain that is killed at that rate."""

    def advance(law: Array, start: Array, end: Array) -> Array:
        fraction, off_grid = fractions[piece_of(times, (start + end) / 2)], (law.size,)
        return surface.solve(lambda a: Moves((a, fraction * a), ((1,), off_grid)), law, start, end)

    grid, first = jnp.append(0.0, times), surface.initial_law()
    return sweep(advance, surface.breaks(), first, grid, lambda y, _: (y, y.sum()))[1][1:]
