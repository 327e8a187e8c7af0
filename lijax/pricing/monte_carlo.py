"""The settings of a simulation, and estimates from it."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.models.capabilities import Simulable
from lijax.models.paths import Paths, checked_key, on_dates
from lijax.numerics.checks import POSITIVE, Numbers, checked, replaced, whole
from lijax.pricing.legs import Periods


@final
class MonteCarlo(eqx.Module):
    """Asks `price` to simulate. Its derivatives are unbiased, by likelihood ratios.

    Attributes:
        key: The source of randomness; by default `jax.random.key(0)`.
        paths: How many to draw.
        step: The longest time step, in years, where the model is not simulated exactly.
    """

    key: PRNGKeyArray
    paths: int = eqx.field(static=True)
    step: float = eqx.field(static=True)

    def __init__(self, key: Any = None, paths: int = 20_000, step: Numbers = 1 / 64) -> None:
        self.key = jax.random.key(0) if key is None else checked_key(key)
        self.paths = whole("paths", paths, least=2)
        self.step = float(checked("step", step, POSITIVE, ndim=0))

    def draw(self, model: AbstractModel, times: Float[Array, " time"]) -> Paths:
        """Paths whose `discount` is relative to its mean, and so multiplies the curve's."""
        paths = model.require(Simulable, "Monte Carlo").paths(
            self.key, times, self.paths, jnp.asarray(self.step)
        )
        bonds = (paths.weight * paths.discount).sum(axis=0) / paths.weight.sum(axis=0)
        return replaced(paths, discount=paths.discount / bonds[None, :])


def estimate(
    samples: Float[Array, "quantity path"], weight: Float[Array, " path"]
) -> Float[Array, " quantity+1"]:
    """The mean of each quantity, then the standard error of the last.

    Dividing by the weights' own sum centres the samples, which steadies the derivative.
    """
    error = lax.stop_gradient(samples[-1]).std(ddof=1) / weight.size**0.5
    return jnp.append(samples @ weight / weight.sum(), error)


def pathwise_legs(
    begin: Float[Array, "2 date"],
    end: Float[Array, "2 date"],
    amounts: Float[Array, "2 path date"],
    discount: Float[Array, "path date"],
) -> Float[Array, "2 path period"]:
    """Each period's legs on each path, given the paths' relative discount."""
    paid = jnp.stack([(discount[:, :-1] + discount[:, 1:]) / 2, discount[:, 1:]])
    legs = paid * (begin[:, None, :-1] * amounts[..., :-1] + end[:, None, 1:] * amounts[..., 1:])
    return legs.at[..., 0].add(end[:, :1] * amounts[..., 0] * discount[None, :, 0])


def simulated_swaps(
    model: AbstractModel,
    curve: DiscountCurve,
    method: MonteCarlo,
    periods: Periods,
    coupons: Float[Array, " contract"],
    amounts: Callable[[Paths, Any], Float[Array, "2 path date"]],
    terms: PyTree,
) -> Float[Array, "contract 4"]:
    """Protection, annuity, value and its standard error.

    `amounts(paths, terms)` gives one swap's loss and outstanding notional, from the paths on its
    own dates and its row of `terms`.
    """
    drawn = method.draw(model, periods.times)

    def one(row: Any) -> Array:
        terms, coupon, flows, edges = row
        paths = on_dates(drawn, edges)
        legs = pathwise_legs(flows.begin, flows.end, amounts(paths, terms), paths.discount).sum(2)
        return estimate(jnp.stack([*legs, legs[0] - coupon * legs[1]]), paths.weight[:, -1])

    return lax.map(one, (terms, coupons, periods.flows(curve), periods.edges))
