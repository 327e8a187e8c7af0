"""A Kalman filter and smoother for two non-negative factors, in information form.

A law is five numbers: [mean 1, mean 2, variance 1, covariance, variance 2]. So is what quotes say
of the factors: H'R^-1 y, then H'R^-1 H. A date then costs the same however many quotes it has.
A transition is [3, 5]: the next law as an affine function of [1, factor 1, factor 2].
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Law = Float[Array, "*batch 5"]


class Observations(NamedTuple):
    """excess = loadings . factors + noise. A missing quote has a precision of 0."""

    excess: Float[Array, "date quote"]
    loadings: tuple[Float[Array, "date quote"], Float[Array, "date quote"]]
    precision: Float[Array, "date quote"]

    def information(self) -> tuple[Float[Array, "date quote"], ...]:
        """What each quote says of the factors."""
        (g, h), y = self.loadings, self.excess
        return tuple(self.precision * x for x in (g * y, h * y, g * g, g * h, h * h))


def predict(law: Law, transition: Float[Array, "*batch 3 5"]) -> Law:
    """The law one transition later, exact in its two moments."""
    x, y, p, q, r = (law[..., i] for i in range(5))
    a, b, c, d = (transition[..., i, j] for j in (0, 1) for i in (1, 2))
    carried = (
        *(jnp.zeros_like(x),) * 2,
        a * a * p + 2 * a * b * q + b * b * r,
        a * c * p + (a * d + b * c) * q + b * d * r,
        c * c * p + 2 * c * d * q + d * d * r,
    )
    moved = transition[..., 1, :] * x[..., None] + transition[..., 2, :] * y[..., None]
    return transition[..., 0, :] + moved + jnp.stack(carried, -1)


def update(law: Law, information: Law) -> Law:
    """The law once the quotes are seen. A mean below zero moves up to it."""
    x, y, *covariance = _posterior(jnp.unstack(law, axis=-1), jnp.unstack(information, axis=-1))[0]
    return jnp.stack([jnp.maximum(x, 0.0), jnp.maximum(y, 0.0), *covariance], -1)


def _posterior(
    law: tuple[Array, ...], information: tuple[Array, ...]
) -> tuple[tuple, Array, tuple]:
    """The Gaussian posterior; det(I + P J); and P^-1 times the move. P may be singular."""
    (x, y, p, q, r), (u, v, e, f, g) = law, information
    area = p * r - q * q
    growth = 1 + p * e + 2 * q * f + r * g + area * (e * g - f * f)
    u, v, shrink = u - e * x - f * y, v - f * x - g * y, 1 / growth
    pull = (
        shrink * ((1 + q * f + r * g) * u - (q * e + r * f) * v),
        shrink * ((1 + p * e + q * f) * v - (p * f + q * g) * u),
    )
    p, q, r = shrink * (p + area * g), shrink * (q - area * f), shrink * (r + area * e)
    return (x + p * u + q * v, y + q * u + r * v, p, q, r), growth, pull


def kalman_filter(transitions: Float[Array, "date 3 5"], seen: Observations) -> Law:
    """Each date's law given the quotes up to it. The first transition holds the prior."""
    information = jnp.stack([part.sum(axis=1) for part in seen.information()], -1)

    def step(law: Law, date: tuple[Array, Array]) -> tuple[Law, Law]:
        law = update(predict(law, date[0]), date[1])
        return law, law

    return lax.scan(
        jax.checkpoint(step, prevent_cse=False), jnp.zeros(5), (transitions, information)
    )[1]


def predictions(filtered: Law, transitions: Float[Array, "date 3 5"]) -> Law:
    """Each date's law given the quotes before it."""
    return predict(jnp.pad(filtered[:-1], ((1, 0), (0, 0))), transitions)


def log_likelihoods(predicted: Law, seen: Observations) -> Float[Array, " date"]:
    """The Gaussian log-density of each date's quotes, given those before."""
    law = jnp.unstack(predicted, axis=-1)
    (x, y, *_), growth, pull = _posterior(law, tuple(p.sum(axis=1) for p in seen.information()))
    # Squares about the posterior mean, since those about the prior's nearly cancel.
    misses = seen.excess - seen.loadings[0] * x[:, None] - seen.loadings[1] * y[:, None]
    scales = jnp.log(jnp.where(seen.precision > 0, seen.precision / (2 * jnp.pi), 1.0))
    moved = (x - law[0]) * pull[0] + (y - law[1]) * pull[1]
    return ((scales - seen.precision * misses**2).sum(axis=1) - moved - jnp.log(growth)) / 2


def innovations(predicted: Law, seen: Observations) -> tuple[Float[Array, "date quote"], Array]:
    """Each quote's error and variance, given earlier dates and the date's earlier quotes."""
    earlier = jnp.triu(jnp.ones((seen.excess.shape[1],) * 2), 1)
    law = tuple(part[:, None] for part in jnp.unstack(predicted, axis=-1))
    x, y, p, q, r = _posterior(law, tuple(part @ earlier for part in seen.information()))[0]
    (g, h), there = seen.loadings, seen.precision > 0
    variance = g * g * p + 2 * g * h * q + h * h * r + 1 / jnp.where(there, seen.precision, 1.0)
    return jnp.where(there, seen.excess - g * x - h * y, 0.0), jnp.where(there, variance, 1.0)


def smooth(filtered: Law, transitions: Float[Array, "date 3 5"]) -> Float[Array, "date 2"]:
    """The factors' means given every quote (Rauch, Tung and Striebel), kept non-negative."""
    predicted, square = predict(filtered[:-1], transitions[1:]), jnp.array([[2, 3], [3, 4]])
    inverse = _pseudo_inverse(predicted)[:, square - 2]
    gains = filtered[:-1, square] @ transitions[1:, 1:, :2] @ inverse

    def step(later: Array, date: tuple[Array, ...]) -> tuple[Array, Array]:
        mean, expected, gain = date
        mean = jnp.maximum(mean + gain @ (later - expected), 0.0)
        return mean, mean

    dates = (filtered[:-1, :2], predicted[:, :2], gains)
    return jnp.vstack([lax.scan(step, filtered[-1, :2], dates, reverse=True)[1], filtered[-1:, :2]])


def _pseudo_inverse(law: Law) -> Float[Array, "*batch 3"]:
    """That of the covariance, in the law's order. It is singular if a factor has no noise."""
    p, q, r = jnp.unstack(law[..., 2:], axis=-1)
    area, size = p * r - q * q, (p + r) ** 2
    is_regular = area > 20 * jnp.finfo(law.dtype).eps * size
    divisor = jnp.where(is_regular, area, jnp.where(size > 0, size, 1.0))[..., None]
    return jnp.where(is_regular[..., None], jnp.stack([r, -q, p], -1), law[..., 2:]) / divisor
