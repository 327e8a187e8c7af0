"""What all market models share: prices of (T, x)-bonds at a few levels, and jumps in the loss."""

import abc
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel, parameter, set_scalars
from lijax.models.capabilities import Capped, Caps, HasOutlook, Outlook
from lijax.numerics.checks import (
    BELOW_ONE,
    NON_NEGATIVE,
    Numbers,
    Range,
    array,
    concrete,
    increasing,
    sized,
)
from lijax.numerics.quadrature import tanh_sinh
from lijax.numerics.sweep import Times, piece_of
from lijax.registry import register

STANDARD_LEVELS = (0.03, 0.06, 0.09, 0.12, 0.22, 1.0)
LEVEL = Range("above 0 and at most 1", lambda x: (x > 0) & (x <= 1))


class ForwardPaths(NamedTuple):
    """Simulated forward prices at one time.

    Attributes:
        prices: F(t, T, x) on each path.
        loss: The pool's loss by then, which the model lets pass 1.
        state: Any factors.
        weight: Exactly 1, with the derivative of the log-likelihood of the jumps.
    """

    prices: Float[Array, "path maturity level"]
    loss: Float[Array, " path"]
    state: Float[Array, "path factor"]
    weight: Float[Array, " path"]


class AbstractMarketModel(AbstractModel, HasOutlook):
    """Forward prices F(T, x), each constant from the level before x up to x (Gehmlich et al. 38).

    The model knows only the pool's loss L. With a `recovery` R, the notional recovered is
    L R / (1 - R), up to what is left of the pool; the paper has none.
    """

    levels: eqx.AbstractVar[Float[Array, " level"]]
    recovery: eqx.AbstractVar[Float[Array, ""]]

    @abc.abstractmethod
    def today(self, times: Float[Array, " time"]) -> Float[Array, "time level"]:
        """F(0, T, x) at sorted maturities that start at 0."""

    def evolve(
        self, key: PRNGKeyArray, time: Array, maturities: Array, count: int, step: Array
    ) -> ForwardPaths:
        """Paths to `time` of the prices at sorted maturities, none before it."""
        raise InputError(f"a {type(self).__name__} has no dynamics, so it prices only tranches")

    @property
    def pool(self) -> Pool:
        return Pool(1, self.recovery)

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        capped = jax.vmap(self._capped, (None, 0, 0), -1)
        return capped(self.today(times), loss_caps, recovery_caps)

    def outlook(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Outlook:
        paths = self.evolve(key, times[0], times, count, step)
        capped = jax.tree_util.Partial(jax.vmap(self._capped), paths.prices)
        return Outlook(jnp.minimum(paths.loss, 1.0), paths.weight, capped)

    def _capped(
        self, prices: Float[Array, "time level"], loss_cap: Array, recovery_cap: Array
    ) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        lows = jnp.append(0.0, self.levels[:-1])

        def integral(end: Array | float) -> Array:
            return prices @ (jnp.clip(end, lows, self.levels) - lows)

        # More than y is recovered when the loss is between y (1 - R) / R and 1 - y.
        cap, odds = jnp.clip(recovery_cap, 0, self.recovery), self.recovery / (1 - self.recovery)
        lowest = cap / jnp.where(odds > 0, odds, 1.0)
        recovered = integral(1.0) - integral(1 - cap) - odds * integral(lowest)
        return jnp.minimum(loss_cap, 1.0) - integral(loss_cap), recovered


def checked_levels(levels: Numbers) -> Float[Array, " level"]:
    """Increasing levels of loss, the last of which is the whole pool."""
    levels = increasing("levels", levels, LEVEL)
    if (known := concrete(levels)) is not None and known[-1] != 1:
        raise InputError(f"the last level must be 1, the whole pool, but is {known[-1]:g}")
    return levels


@final
@register("forward-prices")
class ForwardPrices(AbstractMarketModel):
    """A table of forward prices, as a model that prices tranches.

    Attributes:
        times: The maturities. Prices are log-linear in time, from 1 today.
        levels: The levels of loss, ending at 1.
        prices: For each maturity, the mean of F(T, x) over x from the level before to each level.
        recovery: See `AbstractMarketModel`.
    """

    times: Float[Array, " time"]
    levels: Float[Array, " level"]
    prices: Float[Array, "time level"]
    recovery: Float[Array, ""]

    def __init__(
        self, times: Numbers, levels: Numbers, prices: Numbers, recovery: Numbers = 0.0
    ) -> None:
        self.times, self.levels = increasing("times", times), checked_levels(levels)
        shape = (self.times.size, self.levels.size)
        self.prices = sized("prices", prices, shape, "times, levels", NON_NEGATIVE)
        self.recovery = array("recovery", recovery, BELOW_ONE, ndim=0)

    def today(self, times: Float[Array, " time"]) -> Float[Array, "time level"]:
        knots, piece = jnp.append(0.0, self.times), piece_of(self.times, times)
        logs: Any = jnp.pad(jnp.log(jnp.maximum(self.prices, 1e-300)), ((1, 0), (0, 0)))
        share = ((times - knots[piece]) / jnp.diff(knots)[piece])[:, None]
        return jnp.exp((1 - share) * logs[piece] + share * logs[piece + 1])


@final
@register("beta-jump")
class BetaJump(eqx.Module):
    """Losses that come `weight` times a year, each a Beta(a, b) fraction of the pool."""

    weight: Float[Array, ""] = parameter("non-negative", switch=True)
    a: Float[Array, ""] = parameter("positive")
    b: Float[Array, ""] = parameter("positive")

    def __init__(self, weight: Numbers, a: Numbers, b: Numbers) -> None:
        set_scalars(self, weight=weight, a=a, b=b)

    def below(self, levels: Float[Array, " level"]) -> tuple[Float[Array, "level node"], Array]:
        """Sizes from 0 to each positive level, and their chances.

        A quadrature stands in for `betainc`, which has no derivative in its shapes.
        """
        log_node, log_rest, log_weight = (part[None, :] for part in tanh_sinh())
        levels = levels[:, None]
        log_size, whole = jnp.log(levels) + log_node, levels >= 1
        room = jnp.where(whole, 1.0, 1 - levels + levels * np.exp(log_rest))
        log_room = jnp.where(whole, log_rest, jnp.log(room))
        density = self.log_density(log_size, log_room)
        return jnp.exp(log_size), levels * jnp.exp(log_weight + density)

    def log_density(self, log_size: Array, log_room: Array) -> Array:
        """The log of the density at a size y, from the logs of y and of 1 - y."""
        # JAX's `betaln` is good only to 1e-7.
        log_beta = gammaln(self.a) + gammaln(self.b) - gammaln(self.a + self.b)
        return (self.a - 1) * log_size + (self.b - 1) * log_room - log_beta


def survived(below: tuple[Array, Array], exponent: Array) -> Float[Array, "*batch level"]:
    """E[exp(exponent * y); y <= level], from `BetaJump.below`; `exponent` ends in a level axis."""
    sizes, chances = (part.reshape((1,) * (exponent.ndim - 1) + part.shape) for part in below)
    return (chances * jnp.exp(exponent[..., None] * sizes)).sum(axis=-1)
