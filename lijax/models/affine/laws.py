"""Laws of an affine point process that is stopped at the pool's last name.

Amounts are in notionals of one name and count from the first of the times. With a short rate, laws
are under the forward measure of each time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from lijax.models.affine.dynamics import Dynamics
from lijax.models.base import capped_mean
from lijax.models.capabilities import Capped, Caps, CountLaw
from lijax.numerics.loop import batch_max
from lijax.numerics.quadrature import Circle, fast_length
from lijax.numerics.special import complex_exp

# E[exp(count * N + loss * L)] at each time, for the process with no last name.
Transform = Callable[[Any, Any], Complex[Array, "time point"]]

# The error, as a fraction of the pool, above which a shortcut gives way to the joint law.
_TOLERANCE = 1e-10


def transform_of(dynamics: Dynamics, times: Float[Array, " time"], tilt: Any = None) -> Transform:
    """The transform, under a measure tilted by exp(`tilt` * short rate) at each time."""
    if dynamics.coefficients.short_rate is None:
        return lambda count, loss: complex_exp(dynamics.log_transform(times, count, loss))
    final = None
    if tilt is not None:
        loading = lambda time: dynamics.at(time).short_rate[1:]  # noqa: E731  # pyright: ignore[reportOptionalSubscript]
        final = tilt * (loading(0.0) if dynamics.times is None else jax.vmap(loading)(times))

    def transform(count: Any, loss: Any) -> Complex[Array, "time point"]:
        count, loss = (jnp.append(u, 0.0) for u in jnp.broadcast_arrays(count, loss))
        logs = dynamics.log_transform(times, count, loss, final)
        return complex_exp(logs[:, :-1] - logs[:, -1:])

    return transform


def count_law(transform: Transform, names: int) -> Float[Array, "time count"]:
    """The chance of 0 to `names` defaults; the last holds all that would go beyond."""
    circle = Circle(names)
    return _completed(circle.invert(transform(circle.exponents(), 0.0)))


def capped_amounts(
    dynamics: Dynamics, transform: Transform, counts: CountLaw, loss_caps: Caps, recovery_caps: Caps
) -> Capped:
    """E[min(loss, cap)] and E[min(recovered, cap)] under random losses, given the count's law.

    Stopping needs the joint law of count and loss, which costs as much as hundreds of marginal
    laws. But with S the sum of `names` losses, a cap that S almost never reaches gives the mean,
    and a cap that S almost always passes, or a pool that almost never runs out, does not feel the
    stop. The joint law is solved only if some cap is in neither case.
    """
    loss_law, names = dynamics.loss_law, counts.shape[1] - 1
    assert loss_law is not None
    steps, circle = loss_law.size - 1, Circle(names * (loss_law.size - 1))
    amounts = jnp.arange(names * steps + 1.0) / steps
    now = dynamics.coefficients
    # Discounting tilts the law of a loss that feeds back into the short rate.
    untilted = jnp.asarray(now.short_rate is None) | jnp.all(now.feedback == 0)

    def shortcut(row: Any) -> Any:
        chances, caps, per_default, per_loss = row
        total = jnp.fft.irfft(jnp.fft.rfft(chances, circle.points) ** names)[: amounts.size]
        below = capped_mean(total[None, :], amounts, caps)[0]
        is_mean = untilted & (total @ amounts - below <= _TOLERANCE * names)
        error = jnp.minimum(caps - below, counts[:, -1].max() * caps)
        mean = counts @ jnp.arange(names + 1.0) * (chances @ amounts[: steps + 1])

        def unstopped() -> Array:
            u = circle.exponents() * steps
            law = _completed(circle.invert(transform(per_default * u, per_loss * u)))
            return capped_mean(law, amounts, caps)

        blank = jnp.zeros((len(counts), caps.size))
        capped = _only_if(jnp.any(~is_mean & (caps > 0)), unstopped, blank)
        inexact = jnp.any(~is_mean & (error > _TOLERANCE * names))
        return jnp.where(is_mean[None, :], mean[:, None], capped), inexact

    # The recovered notional is N - L. One loop over the two compiles the solver once.
    caps = jnp.stack([loss_caps, recovery_caps])
    rows = (
        jnp.stack([loss_law, loss_law[::-1]]),
        caps,
        jnp.array([0.0, 1.0]),
        jnp.array([1.0, -1.0]),
    )
    capped, inexact = lax.map(shortcut, rows)

    def exact() -> Array:
        laws = _stopped_laws(transform, names, loss_law) * jnp.where(untilted, 1.0, jnp.nan)
        return jax.vmap(capped_mean, (0, None, 0))(laws, amounts, caps)

    lost, recovered = _only_if(inexact.any(), jax.checkpoint(exact), capped)
    return lost, recovered


def _stopped_laws(
    transform: Transform, names: int, loss_law: Float[Array, " multiple"]
) -> Float[Array, "2 time amount"]:
    """The laws of the stopped loss and of the stopped recovered notional.

    A default's loss is independent of its coming, so with G_k = E[exp(uL); N = k] and phi the
    transform of one loss, the stopped loss has the transform
    phi^n + sum over k < n of G_k (1 - phi^(n-k)).
    """
    steps, circle = loss_law.size - 1, Circle(names)
    size = fast_length(names * steps + 1)

    @jax.checkpoint
    def at_frequency(row: Any) -> Complex[Array, "2 time"]:
        u, phi = row
        joint = circle.invert(transform(circle.exponents(whole=True), u * steps))
        powers = jnp.cumprod(jnp.full(names, phi))[::-1]
        loss = powers[0] + joint @ (1 - powers)
        # The recovered notional is N - L, whose transform at -u follows from the same G_k.
        shifts = complex_exp(-u * steps * np.arange(names))
        turn = complex_exp(-u * steps * names)
        recovered = powers[0] * turn + joint @ (shifts - powers * turn)
        return jnp.stack([loss, jnp.conj(recovered)])

    frequencies = -2j * np.pi * np.arange(size // 2 + 1) / size
    values = lax.map(at_frequency, (frequencies, jnp.fft.rfft(loss_law, size)))
    return jnp.fft.irfft(jnp.moveaxis(values, 0, -1), size)[..., : names * steps + 1]


def _only_if(needed: Array, compute: Callable[[], Any], otherwise: Any) -> Any:
    """`compute()` if any lane of a batch needs it. Skipping it saves its gradient's memory too."""
    needed = batch_max(needed.astype(int)) > 0
    return lax.cond(needed, compute, lambda: otherwise)


def _completed(law: Float[Array, "time amount"]) -> Float[Array, "time amount+1"]:
    return jnp.concatenate([law, 1 - law.sum(axis=1, keepdims=True)], axis=1)
