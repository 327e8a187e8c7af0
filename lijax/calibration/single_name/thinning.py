"""Fitting each name's share of the pool's defaults to its survival curve."""

from functools import partial
from itertools import compress
from typing import Any, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError, listing, one_of, warn
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, checked_model
from lijax.models.capabilities import Survival, SurvivalMap, Thinnable
from lijax.numerics.checks import (
    FRACTION,
    OUT_OF_RANGE,
    Numbers,
    array,
    checked_type,
    increasing,
    is_traced,
    shaped,
    solved,
)
from lijax.numerics.roots import newton

_MISSED = 1e-7


@final
class Thinning(eqx.Module):
    """Each name's share of the pool's defaults.

    Attributes:
        times: The end of each bucket.
        fractions: The chance that a default in a bucket falls on the name.
        errors: The name's chance of surviving to each time, less that of its curve.
        shares: For thinning by default count, the chance that each of the further defaults up to
            each time falls on each surviving name; otherwise None.
    """

    times: Float[Array, " bucket"]
    fractions: Float[Array, "name bucket"]
    errors: Float[Array, "name bucket"]
    shares: Float[Array, "bucket survivor default"] | None = None

    @property
    def basis(self) -> Float[Array, " bucket"]:
        """The fractions' sum less 1: how much more default the names imply than the pool has."""
        return self.fractions.sum(axis=0) - 1


def thinned_survival(
    model: AbstractModel, times: Numbers, fractions: Numbers, *, survival: Survival = "exact"
) -> Float[Array, "name bucket"]:
    """Each name's chance of surviving to each time, given its fraction in the bucket before.

    A name survives with chance E[prod(1 - Y(t_k))] over the pool's default times t_k.
    `survival="paper"` gives E[exp(-integral of Y lambda)], as in Errais et al. (35), which is the
    same only without feedback.

    Args:
        model: The pool's model.
        times: The increasing ends of the buckets, in years.
        fractions: Y: the chance that a default in each bucket falls on each name.
        survival: `"exact"`, or `"paper"` for the formula of Errais et al. (35).

    Returns:
        Each name's chance of surviving to each time.
    """
    _check(model, survival)
    times, fractions = increasing("times", times), array("fractions", fractions, FRACTION, ndim=2)
    shaped("fractions", fractions, (len(fractions), times.size), "names, times")
    if not is_traced(fractions) and fractions.max() > _largest_fraction(model):
        raise InputError(f"a fraction is past the limit of {_largest_fraction(model):.3g}")
    return solved(_survival(model, times, fractions, survival), OUT_OF_RANGE)


def thin(model: AbstractModel, curves: SurvivalCurve, *, survival: Survival = "exact") -> Thinning:
    """Shares a pool's defaults among its names evenly in time, so as to match each name's curve.

    Fractions that match every curve do not in general sum to 1; `basis` gives the excess. A name
    that is likelier to default than the pool can make it gets the largest fraction, and a warning.

    Args:
        model: The pool's model, which is left as it is.
        curves: The names' survival curves, as `bootstrap` gives them.
        survival: `"exact"`, or `"paper"` for the formula of Errais et al. (35).

    Returns:
        Each name's fraction of the defaults between each pillar and the next.
    """
    _check(model, survival)
    checked_type(curves, SurvivalCurve, "the names' SurvivalCurve")
    result = solved(_thin(model, curves, survival), OUT_OF_RANGE)
    if not is_traced(result):
        warn_of_misses(result, [f"name {i}" for i in range(len(result.errors))])
    return result


def _largest_fraction(model: AbstractModel) -> float:
    """The largest fraction whose powers stay within the range of a float."""
    return min(0.99, 1 - 10 ** (-250 / model.pool.names))


def _check(model: Any, survival: Any) -> None:
    """Refuses what is no model, or no survival formula."""
    checked_model(model)
    one_of("survival", survival, get_args(Survival))


def warn_of_misses(thinning: Thinning, names: Any) -> None:
    """Names those whose curves the fractions do not match."""
    errors = np.asarray(thinning.errors)
    too_low = "the pool has too few defaults to match the curve of {}"
    too_high = (
        "the pool's chance of losing nearly every name is too high to match the curve of {}; a "
        "tail recovery, as from calibrate --tail-recovery 10%, lowers that chance"
    )
    for message, misses in ((too_low, errors), (too_high, -errors)):
        if own := list(compress(names, misses.max(axis=1) > _MISSED)):
            warn(message.format(listing(own)) + ". Their hedges are those of the nearest match")


def by_name_jacobian(function: Any, point: Float[Array, "name k"]) -> Float[Array, "name j k"]:
    """The Jacobian of each row of a function whose rows are independent, in k passes."""
    return jax.jacfwd(lambda shift: function(point + shift[None, :]))(jnp.zeros(point.shape[1]))


def thin_in_time(
    model: AbstractModel, curves: SurvivalCurve, kind: Survival
) -> tuple[Thinning, SurvivalMap]:
    """The thinning, and the map from fractions to survival that it inverts."""
    survival = model.require(Thinnable, "thinning").survival_map(curves.times, kind)
    target, top = jnp.atleast_2d(curves.survival(curves.times)), _largest_fraction(model)

    def miss(fractions: Array) -> Array:
        # A fraction at its limit stays there.
        return jnp.maximum(jnp.log(target / survival(fractions)), fractions - top)

    def solve(apply: Any, vector: Array) -> Array:
        return forward_substitution(by_name_jacobian(apply, jnp.zeros(vector.shape)), vector)

    def step(function: Any, fractions: Array) -> tuple[Array, Array]:
        move = forward_substitution(by_name_jacobian(function, fractions), function(fractions))
        moved = jnp.clip(fractions - move, 0.0, top)
        # Convergence is quadratic, so a step this small leaves an error of rounding size.
        return moved, jnp.abs(moved - fractions).max() > 1e-8

    fractions = newton(miss, jnp.zeros(target.shape), step, solve)
    return Thinning(curves.times, fractions, survival(fractions) - target), survival


def forward_substitution(lower: Float[Array, "name k k"], vector: Array) -> Array:
    """Solves each name's small lower-triangular system; `vector` is [name, k, ...]."""
    rows: list[Array] = []
    lower = lower.reshape(lower.shape + (1,) * (vector.ndim - 2))
    for i in range(vector.shape[1]):
        known = sum(lower[:, i, j] * row for j, row in enumerate(rows))
        # In a bucket with no defaults every fraction does as well as any other.
        rows.append((vector[:, i] - known) / jnp.where(lower[:, i, i] == 0, 1e-30, lower[:, i, i]))
    return jnp.stack(rows, axis=1)


@partial(jax.jit, static_argnames="kind")
def _survival(model: AbstractModel, times: Array, fractions: Array, kind: Survival) -> Array:
    return model.require(Thinnable, "thinning").survival_map(times, kind)(fractions)


@partial(jax.jit, static_argnames="kind")
def _thin(model: AbstractModel, curves: SurvivalCurve, kind: Survival) -> Thinning:
    return thin_in_time(model, curves, kind)[0]
