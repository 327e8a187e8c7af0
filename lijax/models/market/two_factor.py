"""The two-factor square-root market model (Gehmlich et al. 6)."""

from typing import Literal, NamedTuple, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.errors import one_of
from lijax.models.affine.dynamics import with_one
from lijax.models.base import parameter, set_scalars
from lijax.models.market.affine import AbstractAffineMarket, Terms
from lijax.models.market.base import STANDARD_LEVELS, BetaJump, checked_levels
from lijax.numerics.checks import (
    BELOW_ONE,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    Range,
    array,
    checked_type,
    sized,
)
from lijax.numerics.special import small_expm
from lijax.registry import register

Measure = Literal["objective", "pricing"]


class FactorMoments(NamedTuple):
    """The mean and covariance of the two factors."""

    mean: Float[Array, "*affine 2"]
    covariance: Float[Array, "*affine 2 2"]


@final
@register("two-factor-market")
class TwoFactorMarketModel(AbstractAffineMarket):
    """A square-root loss intensity that reverts to a square-root level.

        dZ1 = kappa1 (Z2 - Z1) dt + sigma1 sqrt(Z1) dW1
        dZ2 = kappa2 (theta - Z2) dt + sigma2 sqrt(Z2) dW2

    Under the pricing measure each factor's drift falls by `risk_price` times the factor. Losses
    come as `base_jump` plus Z1 times `factor_jump`. The other arguments are as for
    `AffineMarketModel`; `state` is theta for both factors by default.
    """

    base_jump: BetaJump
    factor_jump: BetaJump
    levels: Float[Array, " level"]
    recovery: Float[Array, ""]
    kappa: Float[Array, " 2"] = parameter("positive")
    theta: Float[Array, ""] = parameter("positive")
    sigma: Float[Array, " 2"] = parameter("non-negative")
    risk_price: Float[Array, " 2"] = parameter("real")
    contagion: Float[Array, ""] = parameter("real")
    state: Float[Array, " 2"] = parameter("non-negative")

    def __init__(
        self,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        risk_price: Numbers,
        contagion: Numbers,
        base_jump: BetaJump,
        factor_jump: BetaJump,
        state: Numbers | None = None,
        levels: Numbers = STANDARD_LEVELS,
        recovery: Numbers = 0.0,
    ) -> None:
        for jump in (base_jump, factor_jump):
            checked_type(jump, BetaJump, "a BetaJump for each of its jumps")
        self.base_jump, self.factor_jump = base_jump, factor_jump
        self.kappa = _pair("kappa", kappa, POSITIVE)
        self.sigma = _pair("sigma", sigma, NON_NEGATIVE)
        set_scalars(self, theta=theta, contagion=contagion)
        self.risk_price = _pair("risk_price", risk_price, FINITE)
        self.state = _pair("state", [self.theta] * 2 if state is None else state, NON_NEGATIVE)
        self.levels = checked_levels(levels)
        self.recovery = array("recovery", recovery, BELOW_ONE, ndim=0)

    def terms(self) -> Terms:
        first, second = self.kappa + self.risk_price
        drift = jnp.array([[0, -first, self.kappa[0]], [self.kappa[1] * self.theta, 0, -second]])
        covariance = jnp.zeros((2, 2, 3)).at[(0, 1), (0, 1), (1, 2)].set(self.sigma**2)
        return Terms(drift, covariance, (self.base_jump, self.factor_jump, None))

    def moments(
        self, state: Numbers, time: Numbers, measure: Measure = "objective"
    ) -> FactorMoments:
        """The exact moments of the factors `time` years after they were at `state`."""
        factors = with_one(_pair("state", state, NON_NEGATIVE))
        step = self.transition(array("time", time, NON_NEGATIVE, ndim=0), measure)
        return FactorMoments(*(jnp.tensordot(factors, part, 1) for part in step))

    def stationary(self) -> FactorMoments:
        """The long-run moments under the objective measure. Those of the paper are misprinted."""
        second = self.sigma[1] ** 2 * self.theta / (2 * self.kappa[1])
        cross = self.kappa[0] * second / self.kappa.sum()
        first = cross + self.sigma[0] ** 2 * self.theta / (2 * self.kappa[0])
        return FactorMoments(jnp.full(2, self.theta), jnp.array([[first, cross], [cross, second]]))

    def transition(self, time: Float[Array, ""], measure: Measure = "objective") -> FactorMoments:
        """The moments as affine functions of the first state: a first axis of [1, Z1, Z2]."""
        one_of("measure", measure, ("objective", "pricing"))
        first, second = self.kappa + self.risk_price if measure == "pricing" else self.kappa
        (pull, level), (one, two) = self.kappa * jnp.array([1, self.theta]), self.sigma**2
        # The linear equations for [1, mean 1, mean 2, variance 1, covariance, variance 2].
        generator = jnp.array(
            [
                [0, 0, 0, 0, 0, 0],
                [0, -first, pull, 0, 0, 0],
                [level, 0, -second, 0, 0, 0],
                [0, one, 0, -2 * first, 2 * pull, 0],
                [0, 0, 0, 0, -first - second, pull],
                [0, 0, two, 0, 0, -2 * second],
            ]
        )
        flow = small_expm(generator * time)[:, :3].T
        return FactorMoments(flow[:, 1:3], flow[:, jnp.array([[3, 4], [4, 5]])])


def _pair(name: str, value: Numbers, within: Range) -> Float[Array, " 2"]:
    return sized(name, value, (2,), "one a factor", within)
