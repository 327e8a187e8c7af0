"""The stochastic-intensity model of Lopatin and Misirpashaev (Zhou 2.3.2)."""

import dataclasses
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import SolveError, warn
from lijax.models.affine.simulation import square_root_move
from lijax.models.base import parameter
from lijax.models.factor_chain import alive
from lijax.models.lifted.base import REACHED, AbstractLifted, checked_terms, step_ends, tails
from lijax.models.local.base import AbstractSurface
from lijax.models.paths import Paths, Tally, assemble, log_where, repeat_while, stepped
from lijax.numerics import grid
from lijax.numerics.checks import NON_NEGATIVE, POSITIVE, Numbers, array, shaped
from lijax.numerics.grid import FactorMoves
from lijax.numerics.ode import propagate
from lijax.numerics.special import exprel
from lijax.numerics.sweep import Times, piece_of
from lijax.registry import register

_STEPS_A_YEAR = 24
_AFTER_A_JUMP = np.array([0.0005, 0.002, 0.006, 0.015])  # further step ends, in years
_ITERATIONS = 3
_CATCH_UP = 1 / 48  # the years over which an error is corrected
# The time integral allowed of a brief error in P(N > n). Only discounting and premiums see it.
_PASSING = 6e-4
_LAGGING = 5e-3  # the largest error that gives a warning and not a failure
_FLOOR = 1e-12  # a probability too small to steer
_INSTANT = 1e-9


@final
@register("lopatin-misirpashaev")
class LopatinMisirpashaev(AbstractLifted):
    """A square-root intensity that reverts to a level set by the count. Use `from_local`.

        d lambda = reversion (table(t, N) - lambda) dt + volatility sqrt(lambda) dW

    The table is never negative, and is set so that the count keeps the surface's law. The
    intensity is continuous, so just after the surface jumps in time the law lags it briefly.

    Attributes:
        local: The surface.
        times: The end of each step of the table.
        table: The level that the intensity reverts to.
        initial: Today's intensity, which is the surface's.
        intensities: The nodes of the grid.
        horizon: The last time that the model covers.
        points: The number of nodes.
        volatility: The size of the intensity's diffusion.
        reversion: The speed at which it follows the table.
        lag: The largest error allowed in P(N > n), if `from_local` warned that the law lags.
    """

    local: AbstractSurface
    times: Float[Array, " step"]
    table: Float[Array, "step name"]
    initial: Float[Array, ""]
    intensities: Float[Array, " node"]
    horizon: float = eqx.field(static=True)
    points: int = eqx.field(static=True)
    volatility: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("positive")
    lag: Float[Array, ""] | None = None

    def __check_init__(self) -> None:
        shaped("intensities", self.intensities, (self.points,), "points")

    @classmethod
    def from_local(
        cls,
        model: AbstractSurface,
        volatility: Numbers,
        reversion: Numbers,
        horizon: float,
        *,
        points: int = 61,
    ) -> "LopatinMisirpashaev":
        """The model with the surface's marginals, and so its tranche prices, up to `horizon`.

        Where the surface falls faster than the intensity can, a small miss gives a warning, and a
        large one a `SolveError`.
        """
        unlifted = cls._unlifted(model, volatility, reversion, horizon, points)
        try:
            return unlifted.lifted()
        except SolveError as error:
            lagging = dataclasses.replace(unlifted, lag=jnp.array(_LAGGING)).lifted()
            advice = "; or fit a gentler surface, by starting `calibrate` from a flat one"
            warn(f"{error}{advice}")
            return lagging

    @classmethod
    def _unlifted(
        cls, model: Any, volatility: Numbers, reversion: Numbers, horizon: float, points: int
    ) -> "LopatinMisirpashaev":
        horizon, points = checked_terms(model, horizon, points)
        extra = jnp.append(0.0, model.breaks())[:, None] + _AFTER_A_JUMP[None, :]
        times = jnp.append(step_ends(model, horizon, _STEPS_A_YEAR), jnp.minimum(extra, horizon))
        return cls(  # pyright: ignore[reportCallIssue]
            local=model,
            times=jnp.sort(times),
            table=jnp.zeros((times.size, model.pool.names)),
            initial=jnp.zeros(()),
            intensities=jnp.zeros(points),
            horizon=horizon,
            points=points,
            volatility=array("volatility", volatility, NON_NEGATIVE, ndim=0),
            reversion=array("reversion", reversion, POSITIVE, ndim=0),
        )

    def from_surface(self, model: Any) -> "LopatinMisirpashaev":
        unlifted = self._unlifted(model, self.volatility, self.reversion, self.horizon, self.points)
        return dataclasses.replace(unlifted, lag=self.lag).lifted()

    def allowed_miss(self) -> Any:
        return REACHED if self.lag is None else self.lag

    def nodes(self) -> Float[Array, " node"]:
        return self.intensities

    def moves(self, time: Float[Array, ""]) -> FactorMoves:
        step = piece_of(self.times, time)
        return self._moves(self.table[step], jnp.diff(self.times, prepend=0.0)[step])

    def induce(self) -> tuple["LopatinMisirpashaev", Float[Array, "step name"]]:
        """The model, and its errors in P(N > n), without those too brief to move a price."""
        edges = jnp.append(0.0, self.times)
        targets, lengths = self.local.count_law(edges)[1:], jnp.diff(edges)
        rates = jax.vmap(self.local.leaving_rates)(edges)
        initial = rates[0, self.pool.defaults]
        peak = jnp.max(rates[1:] * targets / (targets + 1e-7)) + 1e-6
        model = dataclasses.replace(self, initial=initial, intensities=self._grid(initial, peak))
        start, spans = (model.initial_law(), rates[0, :-1]), (lengths, targets, rates[1:, :-1])
        table, misses = lax.scan(lambda carry, span: model._steer(*carry, *span), start, spans)[1]
        # A surface's quotes mature at the ends of its buckets, so every error counts there.
        due = (self.times[:, None] == jnp.append(self.local.breaks(), self.horizon)[None]).any(1)
        lasting = jnp.cumsum(jnp.abs(misses) * lengths[:, None], axis=0) > _PASSING
        return dataclasses.replace(model, table=table), misses * (due[:, None] | lasting)

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        x, tally = stepped(_step, self, self.breaks(), self.initial, key, times, count, step)
        return assemble(self.pool, times, *tally, state=x[:, None, :])

    def _grid(self, initial: Array, peak: Array) -> Float[Array, " node"]:
        """Nodes scale (exp(u) - 1), with u even on either side of today's intensity."""
        tail = self.volatility**2 * self.horizon * exprel(-self.reversion * self.horizon) / 2
        scale, last = peak / 100 + initial / 2, self.points - 1
        today, plain, top = (
            jnp.log1p(x / scale) for x in (initial, 3 * peak, 3 * peak + 14 * tail)
        )
        # The volatility does not choose today's node, so prices are continuous in it.
        below = jnp.round(lax.stop_gradient(last * today / plain))
        today, index = jnp.where(below > 0, today, 0.0), jnp.arange(self.points)
        lower = today * index / jnp.maximum(below, 1)
        upper = today + (top - today) * (index - below) / (last - below)
        return scale * jnp.expm1(jnp.where(index < below, lower, upper))

    def _moves(self, levels: Float[Array, " name"], length: Float[Array, ""]) -> FactorMoves:
        nodes, running = self.intensities[None, :], alive(self.pool)
        drift = self.reversion * (jnp.append(levels, 0.0)[:, None] - nodes)
        # A drift that crosses the whole grid within the step is fast enough, and keeps it cheap.
        fastest = jnp.asarray(jnp.gradient(self.intensities)) * self.points / (length + _INSTANT)
        drift = jnp.minimum(drift, fastest[None, :])
        up, down = grid.neighbour_rates(self.intensities, drift, self.volatility**2 * nodes)
        return FactorMoves(running * nodes, up, down)

    def _steer(self, law: Array, levels: Array, length: Array, target: Array, rates: Array) -> Any:
        """One step of the induction. It carries the law and levels, and reports levels and errors.

        Matching the law itself at each step's end makes the levels oscillate. So they aim
        E[lambda | N] at the surface's rate, plus a correction for the error so far.
        """
        span = length + _INSTANT

        def moved(levels: Array) -> Array:
            return propagate(self._moves(levels, length), law, length)

        def improve(levels: Array, _: None) -> tuple[Array, None]:
            after = moved(levels)
            counts, flows = after.sum(axis=1), (after @ self.intensities)[:-1]
            mass = counts[:-1] + _FLOOR
            behind = tails(target - counts) / (_CATCH_UP * (mass + target[:-1]) / 2)
            # The intensity falls no faster than it reverts, so it must not overshoot by much.
            brake = self.reversion * _CATCH_UP * (rates + _INSTANT)
            damping = lax.rsqrt(1 + jnp.maximum(behind, 0) / brake)
            extra = jnp.clip(behind * damping, -rates, rates / 2 + _INSTANT)
            wanted = (rates + extra - flows / mass) / (1 + damping * span / (2 * _CATCH_UP))
            # Arrivals from the count below dilute a level's effect, and bring that count's.
            arrivals = jnp.append(0.0, flows[:-1]) / mass
            effect = span * exprel(-(self.reversion + arrivals) * span)
            inherited = 1 - exprel(-arrivals * span)

            def settle(below: Array, row: Any) -> tuple[Array, Array]:
                level, wanted, gain, inherited, rate, known = row
                new = jnp.clip(
                    level + (wanted - inherited * below) / gain, 0, rate + 2 * rate / gain
                )
                new = rate + known * (new - rate)
                return inherited * below + gain * (new - level), new

            known = counts[:-1] / mass * (length > _INSTANT)
            rows = (levels, wanted, self.reversion * effect, inherited, rates, known)
            return lax.scan(settle, jnp.zeros(()), rows)[1], None

        levels, _ = lax.scan(improve, levels, length=_ITERATIONS)
        law = moved(levels)
        return (law, levels), (levels, tails(law.sum(axis=1) - target))


def _step(model: Any, key: Array, x: Array, tally: Tally, start: Array, length: Array) -> Any:
    """Half a step of diffusion, a whole step of drift and defaults, and the other half."""
    levels = jnp.append(model.table[piece_of(model.times, start + length / 2)], 0.0)
    reversion, volatility = model.reversion, model.volatility
    first, second, third = jax.random.split(key, 3)

    def diffuse(x: Array, key: PRNGKeyArray) -> Array:
        slope = volatility**2 * length / 2
        uniform = jax.random.uniform(key, x.shape, minval=2.0**-53)
        moving, normal = slope * x > 1e-100, jax.scipy.special.ndtri(uniform)
        change = square_root_move(jnp.where(moving, slope * x, 1.0), slope, uniform, normal)
        moved = x + jnp.where(moving, change, 0.0)
        return jnp.where(moved < 1e-13 * x, 0.0, moved)

    state, args = (jnp.ones_like(x), diffuse(x, first), tally), (second, levels, reversion, length)
    _, x, tally = repeat_while(lambda state: state[0] > 0, _candidate, state, args)
    return diffuse(x, third), tally


def _candidate(i: Array, state: Any, args: Any) -> Any:
    """Takes each path to its next candidate default, by thinning. The step runs from 0 to 1."""
    left, x, (defaults, likelihood) = lax.stop_gradient(state[0]), *state[1:]
    key, levels, reversion, length = args
    level = levels[defaults.astype(int)]
    exposure = jnp.where(defaults < levels.size - 1, length, 0.0)

    def after(time: Array) -> Array:
        return x - (level - x) * jnp.expm1(-reversion * length * time)

    first, second = jax.random.uniform(jax.random.fold_in(key, i), (2, x.size), minval=2.0**-53)
    bound = lax.stop_gradient(exposure * jnp.maximum(x, after(left)))
    wait = -jnp.log(first) / jnp.abs(bound)
    elapsed = jnp.minimum(wait, left)
    rate = exposure * after(elapsed)
    happens = (wait < left) & (second * bound < rate)
    mean = level + (x - level) * exprel(-reversion * length * elapsed)
    likelihood += log_where(happens, rate) - exposure * elapsed * mean
    return left - elapsed, after(elapsed), Tally(defaults + happens, likelihood)
