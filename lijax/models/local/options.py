"""The forward equations for calls and puts on the default count (Shi 3.2.2)."""

from functools import partial
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.models.local.base import AbstractSurface
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, checked_times, checked_type, solved
from lijax.numerics.sweep import Times, in_any_order, sweep
from lijax.numerics.uniformization import AbstractGenerator


@final
class _OptionEquation(AbstractGenerator):
    """Acts on prices at strikes -1 to `names` + 1, whose second differences are the law."""

    rates: Float[Array, " count"]
    call: bool = eqx.field(static=True)

    def __call__(self, state: Float[Array, " strike"]) -> Float[Array, " strike"]:
        flux = jnp.pad(self.rates * jnp.diff(state, n=2), 1)
        return jnp.cumsum(flux[::-1])[::-1] if self.call else flux - jnp.cumsum(flux)

    def scaled(self, factor: Array) -> "_OptionEquation":
        return _OptionEquation(factor.ravel()[0] * self.rates, self.call)

    def bound(self) -> Float[Array, ""]:
        return jnp.max(self.rates)


def count_calls(model: AbstractSurface, times: Numbers) -> Float[Array, "time strike"]:
    """Prices calls on the default count, by the forward equation in time and strike (Shi 3.14).

    dC(K)/dt = sum over n >= K of a(t, n) (C(n + 1) - 2 C(n) + C(n - 1))

    Args:
        model: A local-intensity surface.
        times: Times in years from today, in any order.

    Returns:
        E[max(N_t - K, 0)] for each time, and each strike K from 0 to `names`.
    """
    checked_type(model, AbstractSurface, "a local-intensity surface")
    return solved(_prices(model, checked_times(times), call=True), OUT_OF_RANGE)


def count_puts(model: AbstractSurface, times: Numbers) -> Float[Array, "time strike"]:
    """Prices puts on the default count, by the forward equation in time and strike (Shi 3.19).

    dP(K)/dt = -sum over n < K of a(t, n) (P(n + 1) - 2 P(n) + P(n - 1))

    Args:
        model: A local-intensity surface.
        times: Times in years from today, in any order.

    Returns:
        E[max(K - N_t, 0)] for each time, and each strike K from 0 to `names`.
    """
    checked_type(model, AbstractSurface, "a local-intensity surface")
    return solved(_prices(model, checked_times(times), call=False), OUT_OF_RANGE)


@partial(jax.jit, static_argnames="call")
def _prices(model: AbstractSurface, times: Times, call: bool) -> Float[Array, "time strike"]:
    moneyness = model.pool.defaults - jnp.arange(-1.0, model.pool.names + 2)
    payoff = jnp.maximum(moneyness if call else -moneyness, 0.0)
    advance = partial(model.solve, lambda rates: _OptionEquation(rates, call))

    def solve(times: Float[Array, " time"]) -> Float[Array, "time strike"]:
        return sweep(advance, model.breaks(), payoff, times, lambda y, _: (y, y[1:-1]))[1]

    return in_any_order(solve, 0.0, times)
