"""The coefficients of an affine point process, and its Riccati equations (Errais et al. 4)."""

import dataclasses
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from lijax.models.capabilities import Survival
from lijax.numerics.runge_kutta import integrate
from lijax.numerics.special import complex_exp, polar, polynomial, product
from lijax.numerics.sweep import breaks_of, piece_of, sweep


class Coefficients(NamedTuple):
    """An affine function is an array whose last axis is [constant, slope in each factor].

    Attributes:
        drift: The drift of each factor.
        covariance: The instantaneous covariance of the factors, if they diffuse.
        intensity: The default intensity.
        feedback: What each factor gains per unit of loss at a default.
        jump_rates: The intensity of each stream of independent jumps, if any.
        jump_means: The mean of each stream's exponential jump in each factor.
        short_rate: The random part of the short rate, if any.
    """

    drift: Float[Array, "*bucket factor affine"]
    covariance: Float[Array, "*bucket factor factor affine"] | None
    intensity: Float[Array, "*bucket affine"]
    feedback: Float[Array, "*bucket factor"]
    jump_rates: Float[Array, "*bucket stream affine"] | None = None
    jump_means: Float[Array, "*bucket stream factor"] | None = None
    short_rate: Float[Array, "*bucket affine"] | None = None


@final
class Dynamics(eqx.Module):
    """An affine point process with no last name.

    Attributes:
        initial: Today's factors.
        coefficients: If there are `times`, each has a first axis with an entry a bucket.
        times: The end of each bucket of time, or None if nothing depends on time.
        unit: Losses at default are multiples of this.
        loss_law: The chance of each multiple from 0, or None if every loss is one unit.
        tolerance: The most that the solver's error estimate may be, from one time to the next.
    """

    initial: Float[Array, " factor"]
    coefficients: Coefficients
    times: Float[Array, " bucket"] | None
    unit: Float[Array, ""]
    loss_law: Float[Array, " multiple"] | None
    tolerance: float = eqx.field(static=True, default=1e-8)

    def at(self, time: Float[Array, ""]) -> Coefficients:
        """The coefficients in force at a time."""
        if self.times is None:
            return self.coefficients
        bucket = piece_of(self.times, time)
        return jax.tree.map(lambda table: table[bucket], self.coefficients)

    def split_at(self, ends: Float[Array, " end"]) -> tuple["Dynamics", Int[Array, " bucket"]]:
        """The same process with buckets that also break at `ends`, and the end that each is in."""
        breaks = jnp.append(breaks_of(ends), breaks_of(self.times))
        times = jnp.sort(jnp.append(breaks, jnp.max(jnp.append(breaks, 0.0)) + 1))
        split = dataclasses.replace(self, coefficients=jax.vmap(self.at)(times), times=times)
        return split, piece_of(ends, times)

    def loss_moment(self, power: int) -> Float[Array, ""]:
        """The expected power of the loss at a default."""
        if self.loss_law is None:
            return self.unit**power
        return (self.loss_law * (self.unit * jnp.arange(float(self.loss_law.size))) ** power).sum()

    def undiscounted(self) -> "Dynamics":
        """The same process with no short rate."""
        coefficients = self.coefficients._replace(short_rate=None)
        return dataclasses.replace(self, coefficients=coefficients)

    def log_transform(
        self,
        times: Float[Array, " time"],
        count: Complex[Array, " point"],
        loss: Complex[Array, " point"],
        final: Float[Array, "*time factor"] | None = None,
    ) -> Complex[Array, "time point"]:
        """log E[discount * exp(count * N + loss * L + final . X)] at sorted times.

        The process starts at the first time from `initial`, and N and L count from there.
        """
        count, loss = jnp.broadcast_arrays(jnp.asarray(count, complex), jnp.asarray(loss, complex))
        return self.exponent(self.solve(times, complex_exp(count), loss, final))

    def exponent(
        self, solution: Float[Array, "time 2 affine point"]
    ) -> Complex[Array, "time point"]:
        """alpha + beta . initial."""
        alpha, *betas = jnp.unstack(solution, axis=2)
        parts = sum((beta * self.initial[i] for i, beta in enumerate(betas)), alpha)
        return lax.complex(parts[:, 0], parts[:, 1])

    def solve(
        self,
        times: Float[Array, " time"],
        survival: Complex[Array, "*bucket point"],
        loss: Complex[Array, " point"],
        final: Float[Array, "*time factor"] | None = None,
    ) -> Float[Array, "time 2 affine point"]:
        """The real and imaginary parts of [alpha, beta], with each default weighted by `survival`.

        Where the coefficients have buckets, `survival` may have a row for each, and `final` a row
        for each time.
        """
        factors, points = self.initial.size, loss.size
        start = jnp.zeros((2, 1 + factors, points))
        if self.times is None:
            if final is not None:
                start = start.at[0, 1:].set(final[:, None])

            def forward(y: Array, begin: Array, end: Array) -> Array:
                return self._advance(y, self.coefficients, survival, loss, end - begin)

            return sweep(forward, jnp.zeros(0), start, times, lambda y, _: (y, y))[1]

        # Each maturity needs its own solve, back to the start. They run side by side, and each is
        # put to its end condition as the sweep passes its date.
        ends = jnp.zeros((2, 1 + factors, times.size, 1))
        if final is not None:
            ends = ends.at[0, 1:, :, 0].set(jnp.broadcast_to(final, (times.size, factors)).T)
        shape = (2, 1 + factors, times.size, points)
        survival = jnp.broadcast_to(survival, (self.times.size, points))

        def backward(y: Array, begin: Array, end: Array) -> Array:
            middle = (begin + end) / 2
            weights = jnp.tile(survival[piece_of(self.times, middle)], times.size)  # pyright: ignore[reportArgumentType]
            flat = y.reshape(2, 1 + factors, -1)
            losses = jnp.tile(loss, times.size)
            return self._advance(flat, self.at(middle), weights, losses, end - begin).reshape(shape)

        def restart(y: Array, index: Array) -> tuple[Array, None]:
            waiting = (jnp.arange(times.size) <= index)[None, None, :, None]
            return jnp.where(waiting, ends, y), None

        solution, _ = sweep(backward, self.times[:-1], jnp.zeros(shape), times, restart, True)
        return jnp.moveaxis(solution, 2, 0)

    def _advance(
        self, y: Array, now: Coefficients, survival: Array, loss: Array, length: Array
    ) -> Array:
        # With w = exp(unit (loss + feedback . beta)) in the state, the equations are polynomial.
        fed = (y[:, 1:] * now.feedback[None, :, None]).sum(axis=1)
        growth = polar(self.unit * (loss.real + fed[0]), self.unit * (loss.imag + fed[1]))
        state = [*zip(*y, strict=True), growth]
        tables = (now._replace(feedback=self.unit * now.feedback), self.loss_law)
        args = (*jax.tree.map(_nested, tables), (survival.real, survival.imag))
        # An error in beta is multiplied by the factor.
        sizes = (1.0, *(1 + jnp.abs(self.initial)), 1.0)
        tolerances = [(self.tolerance / size,) * 2 for size in sizes]
        *state, _ = integrate(
            _riccati, state, args, length, self.speed(now), tolerances, pointwise=True
        )
        return jnp.array(list(zip(*state, strict=True)))

    def speed(self, now: Coefficients) -> Float[Array, ""]:
        """Roughly the fastest rate in the equations: reversion, feedback or diffusion."""
        loading = jnp.abs(now.intensity[1:]).sum()
        speed = jnp.abs(now.drift[:, 1:]).sum(axis=1).max()
        speed += 2 * self.loss_moment(1) * loading * jnp.abs(now.feedback).max()
        if now.covariance is not None:
            speed += 2 * jnp.sqrt(loading * jnp.abs(now.covariance[..., 1:]).max())
        if now.jump_rates is not None and now.jump_means is not None:
            speed += (jnp.abs(now.jump_rates[:, 1:]).sum() + loading) * now.jump_means.max()
        return lax.stop_gradient(speed)


def thinned_survival_of(
    dynamics: Dynamics, times: Array, kind: Survival, fractions: Array
) -> Float[Array, "name bucket"]:
    """Each name's chance of surviving to each time, given its fractions (Errais et al. 5.1)."""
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


def with_one(factors: Float[Array, "*batch factor"]) -> Float[Array, "*batch affine"]:
    """The factors after a 1, so that an affine function of them is a dot product."""
    return jnp.concatenate([jnp.ones((*factors.shape[:-1], 1)), factors], axis=-1)


def _nested(table: Array) -> Any:
    """A table as nested lists of scalars."""
    return table if table.ndim == 0 else [_nested(row) for row in jnp.unstack(table)]


@jax.jit
def _riccati(_: Any, y: list[tuple[Array, Array]], args: Any) -> list[tuple[Array, Array]]:
    """Errais et al. (31) and (32) in time to maturity. Each number is a pair (real, imaginary).

        [alpha, beta]' = intensity (survival E[w^multiple] - 1) + beta . drift
                         + beta . covariance . beta / 2
                         + jump_rates (1 / (1 - jump_means . beta) - 1) - short_rate

    Each coefficient is an affine function, whose constant goes to alpha and whose slopes go to
    beta. The last part of the state is w = exp(unit (loss + feedback . beta)).
    """
    now, loss_law, survival = args
    _, *betas, growth = y

    def dot(weights: Any, values: Any) -> Any:
        pairs = list(zip(weights, values, strict=True))
        return tuple(sum(weight * value[part] for weight, value in pairs) for part in (0, 1))

    transform = growth if loss_law is None else polynomial(loss_law, growth)
    real, imaginary = product(survival, transform)
    # Each term is an affine function of the factors, and what it multiplies.
    terms: list[Any] = [(now.intensity, (real - 1, imaginary)), *zip(now.drift, betas, strict=True)]
    if now.covariance is not None:
        for row, (real, imaginary) in zip(now.covariance, betas, strict=True):
            squares = [product((real / 2, imaginary / 2), other) for other in betas]
            terms += zip(row, squares, strict=True)
    if now.jump_rates is not None:
        for rate, means in zip(now.jump_rates, now.jump_means, strict=True):
            # The transform of an exponential jump is 1 / (1 - z), and infinite from z = 1.
            real, imaginary = dot(means, betas)
            norm = jnp.where(real < 1, 1 / ((1 - real) ** 2 + imaginary**2), jnp.nan)
            terms.append((rate, ((1 - real) * norm - 1, imaginary * norm)))
    if now.short_rate is not None:
        terms.append((now.short_rate, (-1.0, 0.0)))
    functions, values = zip(*terms, strict=True)
    changes = [dot(column, values) for column in zip(*functions, strict=True)]
    return [*changes, product(growth, dot(now.feedback, changes[1:]))]
