"""Backward induction on a chain, for one contract at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.models.base import AbstractChain
from lijax.numerics.checks import namespace
from lijax.numerics.generators import trailing


class Flows(NamedTuple):
    """A contract's legs, as weights on its loss and outstanding notional at each of its dates.

    Attributes:
        times: Its start, then the end of each period.
        discount: Today's value of 1 at each.
        begin: [leg, date]: the weight in the period that begins at the date.
        end: That in the period that ends there. Accrued is paid back at the first.
    """

    times: Float[Array, " date"]
    discount: Float[Array, " date"]
    begin: Float[Array, "2 date"]
    end: Float[Array, "2 date"]


def tranche_amounts(
    attach: Any, detach: Any, loss: Array, recovered: Array
) -> Float[Array, "2 ..."]:
    """A tranche's loss and outstanding notional, as fractions of the pool.

    The loss counts down to 0 at `detach`. Legs see only its changes, and so a tranche that is used
    up has no value of either kind.
    """
    xp = namespace(attach, detach, loss, recovered)
    lost = xp.clip(loss, attach, detach)
    return xp.stack([lost - detach, xp.clip(1 - recovered, attach, detach) - lost])


def induct(
    chain: AbstractChain,
    flows: Flows,
    amounts: Float[Array, "2 *batch_state"],
    decide: Callable[[Array, Array], tuple[Array, Any]] = lambda legs, _: (legs, None),
    mix: Float[Array, " 2"] | None = None,
) -> tuple[Float[Array, "leg *batch_state"], Any]:
    """Both legs in today's money, given the state at the contract's start; and `decide`'s reports.

    At each date `decide(legs, index)` sees the legs of the periods after it, and may change them.
    With `mix` there is one leg: the sum of the two, so weighted.
    """

    def paid(weights: Float[Array, " 2"]) -> Array:
        if mix is None:
            return weights.reshape((2,) + (1,) * (amounts.ndim - 1)) * amounts
        return (mix[0] * weights[0] * amounts[0] + mix[1] * weights[1] * amounts[1])[None]

    def visit(legs: Array, index: Array) -> tuple[Array, Any]:
        legs, report = decide(legs + paid(flows.begin[:, index]), index)
        return legs + paid(flows.end[:, index]), report

    return chain.sweep(jnp.zeros_like(paid(jnp.ones(2))), flows.times, visit, backward=True)


def law_at(chain: AbstractChain, time: Float[Array, ""]) -> Float[Array, "*state"]:
    """The chain's law at a time."""
    return chain.sweep(chain.initial_law(), jnp.stack([0.0, time]), lambda law, _: (law, None))[0]


def expected(law: Float[Array, "*state"], values: Float[Array, "*batch_state"]) -> Array:
    """The mean of the values over their last axes."""
    return (trailing(law, values) * values).sum(axis=tuple(range(-law.ndim, 0)))
