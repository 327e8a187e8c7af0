"""The bivariate spread-loss model of Arnsdorf and Halperin (Zhou 2.3.3)."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.models.base import parameter
from lijax.models.factor_chain import alive
from lijax.models.lifted.base import AbstractLifted, checked_terms, step_ends, tails
from lijax.models.local.base import AbstractSurface
from lijax.models.local.dupire import flux, held
from lijax.models.paths import Paths, Tally, assemble, draw_defaults, stepped
from lijax.numerics import grid
from lijax.numerics.checks import (
    NON_NEGATIVE,
    Numbers,
    array,
    concrete,
    increasing,
    replaced,
    sized,
)
from lijax.numerics.grid import FactorMoves
from lijax.numerics.ode import propagate
from lijax.numerics.special import exprel
from lijax.numerics.sweep import Times, piece_of
from lijax.registry import register

_STEPS_A_YEAR = 24
_ITERATIONS = 4
_DEVIATIONS = 4.5  # the grid's half-width
_JUMPS = 12  # how many jumps the grid has room for above that
_STRETCH = 3.0
_FLOOR = 1e-12  # a flow of probability too small to match


@final
@register("bslp")
class BSLP(AbstractLifted):
    """A surface times a log-normal factor, which gives spreads a volatility. Use `from_local`.

        lambda = u / (1 + u / cap),  u = table(t, N) exp(X)
        dX = -reversion X dt + volatility dW + jump dN

    The cap, 100 a year plus three times the surface's largest rate at the time, keeps the chain
    quick to solve. The table is set so that the count keeps the surface's law.

    Attributes:
        local: The surface.
        times: The end of each step of the table.
        table: The rate before the cap, at X = 0.
        initial: Today's X.
        jump: The rise in X at each default, if any.
        expiries: The times at which the volatility changes, if it does.
        offsets: What is added to `volatility` up to each expiry, and then after the last.
        horizon: The last time that the model covers.
        points: The nodes of X on the grid. Errors fall with their square.
        volatility: That of the intensity's logarithm.
        reversion: The speed at which X returns to 0.
    """

    local: AbstractSurface
    times: Float[Array, " step"]
    table: Float[Array, "step name"]
    initial: Float[Array, ""]
    jump: Float[Array, ""] | None
    expiries: Float[Array, " expiry"] | None
    offsets: Float[Array, " period"] | None
    horizon: float = eqx.field(static=True)
    points: int = eqx.field(static=True)
    volatility: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")

    @classmethod
    def from_local(
        cls,
        model: AbstractSurface,
        volatility: Numbers,
        reversion: Numbers,
        horizon: float,
        *,
        jump: Numbers = 0.0,
        points: int = 61,
        expiries: Numbers | None = None,
    ) -> "BSLP":
        """The model that has the surface's marginals, and so its tranche prices.

        Args:
            model: The surface.
            volatility: That of the intensity's logarithm. With `expiries`, it is one for the time
                up to each, and one more for the time after the last.
            reversion: The speed at which the factor returns to 0, a year.
            horizon: The last time that the model covers, in years.
            jump: The rise in the factor at each default.
            points: The nodes of the factor on the grid.
            expiries: Increasing times at which the volatility changes.

        Returns:
            The model, with its table set.

        Raises:
            SolveError: The volatility is too high for the surface to be reached.
        """
        horizon, points = checked_terms(model, horizon, points)
        times, jump = step_ends(model, horizon, _STEPS_A_YEAR), array("jump", jump, NON_NEGATIVE, 0)
        lifted = cls(  # pyright: ignore[reportCallIssue]
            local=model,
            times=times,
            table=jnp.zeros((times.size, model.pool.names)),
            initial=jnp.zeros(()),
            jump=None if concrete(jump) == 0 else jump,
            expiries=None,
            offsets=None,
            horizon=horizon,
            points=points,
            volatility=array(
                "volatility", volatility if expiries is None else 0.0, NON_NEGATIVE, ndim=0
            ),
            reversion=array("reversion", reversion, NON_NEGATIVE, ndim=0),
        )
        return (lifted if expiries is None else lifted.by_expiry(volatility, expiries)).lifted()

    def by_expiry(self, volatility: Numbers, expiries: Numbers) -> "BSLP":
        """The model with a volatility up to each expiry and one after; its table is not set."""
        expiries = increasing("expiries", expiries)
        axes = "one an expiry, and one more"
        volatility = sized("volatility", volatility, (expiries.size + 1,), axes, NON_NEGATIVE)
        times = step_ends(self.local, self.horizon, _STEPS_A_YEAR)
        times = jnp.sort(jnp.append(times, jnp.minimum(expiries, self.horizon)))
        first, table = volatility[0], jnp.zeros((times.size, self.pool.names))
        new = replaced(self, times=times, table=table, expiries=expiries)
        return replaced(new, volatility=first, offsets=volatility - first)

    def from_surface(self, model: Any) -> "BSLP":
        volatility = self.volatility + (0.0 if self.offsets is None else self.offsets)
        terms: Any = {"jump": 0 if self.jump is None else self.jump, "points": self.points}
        return self.from_local(
            model, volatility, self.reversion, self.horizon, **terms, expiries=self.expiries
        )

    def volatility_at(self, time: Float[Array, ""]) -> Float[Array, ""]:
        """The factor's volatility at a time."""
        if self.expiries is None or self.offsets is None:
            return self.volatility
        period = jnp.searchsorted(self.expiries, time, method="compare_all")
        return self.volatility + self.offsets[period]

    def nodes(self) -> Float[Array, " node"]:
        highest = self.volatility + (0.0 if self.offsets is None else self.offsets.max())
        variance = highest**2 * self.horizon * exprel(-2 * self.reversion * self.horizon)
        reach = _DEVIATIONS * jnp.sqrt(variance + 1e-12)
        if self.expiries is not None:  # Short options need fine steps near today's value.
            steps = (jnp.arange(self.points) - self.points // 2) / (self.points // 2)
            reach += 0.0 if self.jump is None else _JUMPS * self.jump
            return reach * jnp.sinh(_STRETCH * steps) / np.sinh(_STRETCH)
        if self.jump is None:
            below, span = self.points // 2, 2 * reach
        else:
            below = self.points // 3
            span = jnp.maximum(3 * reach, 1.5 * (reach + _JUMPS * self.jump))
        return (jnp.arange(self.points) - below) * (span / (self.points - 1))

    def moves(self, time: Float[Array, ""]) -> FactorMoves:
        return self._moves(self.table[piece_of(self.times, time)], self._cap(time), time)

    def after_default(self) -> "BSLP":
        after = super().after_default()
        return after if self.jump is None else replaced(after, initial=self.initial + self.jump)

    def induce(self) -> tuple["BSLP", Float[Array, "step name"]]:
        def step(carry: Any, span: Any) -> Any:
            (law, shifts), (start, end, target) = carry, span
            before, middle = law.sum(axis=1), (start + end) / 2
            cap, rates = self._cap(middle), self.local.leaving_rates(middle)[:-1]
            passed, plain = flux(before, target - before), rates / (1 - rates / cap)
            known = (passed > _FLOOR) & (target[:-1] > _FLOOR) & (end - start > 1e-9)

            def moved(shifts: Array) -> Array:
                return propagate(
                    self._moves(plain * jnp.exp(shifts), cap, middle), law, end - start
                )

            def improve(shifts: Array, _: None) -> tuple[Array, None]:
                # As in Dupire's formula, flux over the chance left is nearly linear in the rate.
                after = moved(shifts).sum(axis=1)
                ours = jnp.maximum(flux(before, after - before), _FLOOR / 100) * target[:-1]
                theirs = passed * jnp.maximum(after[:-1], _FLOOR / 100)
                change = jnp.log(jnp.where(known, theirs, 1.0) / jnp.where(known, ours, 1.0))
                change = held(jnp.clip(change, -1, 1), known)
                return jnp.clip(shifts + change, -30, 30), None

            shifts, _ = lax.scan(improve, shifts, length=_ITERATIONS)
            law = moved(shifts)
            return (law, shifts), (plain * jnp.exp(shifts), tails(law.sum(axis=1) - target))

        edges = jnp.append(0.0, self.times)
        spans = (edges[:-1], edges[1:], self.local.count_law(edges)[1:])
        table, misses = lax.scan(step, (self.initial_law(), jnp.zeros(self.pool.names)), spans)[1]
        return replaced(self, table=table), misses

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        x, tally = stepped(_step, self, self.breaks(), self.initial, key, times, count, step)
        return assemble(self.pool, times, *tally, state=x[:, None, :])

    def _cap(self, time: Float[Array, ""]) -> Float[Array, ""]:
        edges = jnp.append(0.0, self.times)
        step = piece_of(self.times, time)
        return 100 + 3 * jnp.max(self.local.leaving_rates((edges[step] + edges[step + 1]) / 2))

    def _moves(self, row: Float[Array, " name"], cap: Scalar, time: Scalar) -> FactorMoves:
        nodes = self.nodes()
        plain = jnp.outer(jnp.append(row, 0.0), jnp.exp(nodes)) * alive(self.pool)
        up, down = grid.neighbour_rates(
            nodes, -self.reversion * nodes, self.volatility_at(time) ** 2
        )
        return FactorMoves(
            plain / (1 + plain / cap),
            jnp.broadcast_to(up, plain.shape),
            jnp.broadcast_to(down, plain.shape),
            None if self.jump is None else grid.split(nodes, nodes + self.jump),
        )


def _step(model: BSLP, key: Array, x: Array, tally: Tally, start: Array, length: Array) -> Any:
    """Half a step of the factor, a whole step of defaults, and the other half of the factor."""
    first, second, third = jax.random.split(key, 3)
    jump = 0.0 if model.jump is None else model.jump

    def diffuse(x: Array, key: PRNGKeyArray) -> Array:
        deviation = model.volatility_at(start + length / 2) * jnp.sqrt(
            length / 2 * exprel(-model.reversion * length) + 1e-300
        )
        return x * jnp.exp(-model.reversion * length / 2) + deviation * jax.random.normal(
            key, x.shape
        )

    def rates(defaults: Array, args: Any) -> Array:
        row, cap, x, before, jump = args
        plain = row[defaults] * jnp.exp(x + jump * (defaults - before))
        return plain / (1 + plain / cap)

    x, middle = diffuse(x, first), start + length / 2
    row = jnp.append(model.table[piece_of(model.times, middle)], 0.0)
    before = lax.stop_gradient(tally.defaults)
    tally = draw_defaults(rates, (row, model._cap(middle), x, before, jump), second, tally, length)
    return diffuse(x + jump * (lax.stop_gradient(tally.defaults) - before), third), tally
