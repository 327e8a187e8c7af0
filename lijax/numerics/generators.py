"""Generators of Markov chains on a grid, applied as shifts."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.numerics.uniformization import AbstractGenerator


def shift(values: Array, offset: tuple[int, ...]) -> Array:
    """The values moved along their last axes by `offset`; zeros fill the gap."""
    lead = (0,) * (values.ndim - len(offset))
    return lax.pad(values, 0.0, [(k, -k, 0) for k in lead + offset])


def trailing(values: Array, like: Array) -> Array:
    """The values with enough leading axes to broadcast against `like`."""
    return values.reshape((1,) * (like.ndim - values.ndim) + values.shape)


def stretched(rates: Array, factor: Array) -> Array:
    """The rates times a scalar, or times an array whose last axes are theirs."""
    return factor * (trailing(rates, factor) if factor.ndim else rates)


@final
class Moves(AbstractGenerator):
    """A chain that leaves each state by a few fixed offsets.

    The grid is the last axes of the state; any axes before them are carried along.

    Attributes:
        rates: For each offset, the rate of that move out of every state. It must be zero where
            the move would leave the grid.
        offsets: How far each move goes along each axis.
        backward: Whether to act on values (the backward equation) or on laws (the forward one).
    """

    rates: tuple[Float[Array, "*grid"], ...]
    offsets: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    backward: bool = eqx.field(static=True, default=False)

    def __call__(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        changes = []
        for rates, offset in zip(self.rates, self.offsets, strict=True):
            rates = trailing(rates, state)
            if self.backward:
                changes.append(rates * (shift(state, tuple(-k for k in offset)) - state))
            else:
                changes.append(shift(rates, offset) * shift(state, offset) - rates * state)
        return sum(changes[1:], changes[0])

    def scaled(self, factor: Array) -> "Moves":
        return Moves(tuple(stretched(r, factor) for r in self.rates), self.offsets, self.backward)

    def bound(self) -> Float[Array, ""]:
        return jnp.max(sum(self.rates[1:], self.rates[0]))
