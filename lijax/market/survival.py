"""Survival curves of single names."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.numerics.checks import (
    NON_NEGATIVE,
    Numbers,
    array,
    checked,
    increasing,
    namespace,
    replaced,
    shaped,
)
from lijax.numerics.sweep import Times, piece_of


@final
class SurvivalCurve(eqx.Module):
    """The default risk of one name, or of many that share their pillars.

    A name survives to t with probability exp(-integral of its hazard from 0 to t).

    Attributes:
        times: The pillars, in years, increasing.
        hazards: The default rate a year up to each pillar from the one before. The last runs on.
    """

    times: Float[Array, " pillar"]
    hazards: Float[Array, "*name pillar"]

    def __init__(self, times: Numbers, hazards: Numbers) -> None:
        self.times = increasing("times", times)
        hazards = array("hazards", hazards, NON_NEGATIVE)
        shape = (*hazards.shape[:-1], self.times.size)
        self.hazards = shaped("hazards", hazards, shape, "the last axis has one a time")

    def survival(self, times: Numbers) -> Float[Array, "*name_and_time"]:
        """Each name's probability of surviving to each time, indexed [*name, *time]."""
        xp = namespace(self, times)
        times = xp.asarray(checked("times", times, NON_NEGATIVE))
        exponents = self.hazards @ exposure(self.times, times.ravel())
        return xp.exp(-exponents).reshape(self.hazards.shape[:-1] + times.shape)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> "SurvivalCurve":
        """The curve with its hazards times a factor up to each time. The last factor runs on."""
        breaks = jnp.append(times[:-1], self.times[:-1])
        ends = jnp.sort(jnp.append(breaks, jnp.max(jnp.append(breaks, 0.0)) + 1))
        own = self.hazards[..., piece_of(self.times, ends)]
        hazards = own * jnp.broadcast_to(factors[piece_of(times, ends)], own.shape)
        return replaced(self, times=ends, hazards=hazards)


def exposure(pillars: Float[Array, " pillar"], times: Times) -> Float[Array, "pillar time"]:
    """How long each pillar's hazard has been in force by each time."""
    xp = namespace(pillars, times)
    starts = xp.concatenate([xp.zeros(1), pillars[:-1]])[:, None]
    ahead = piece_of(pillars, times)[None, :] - xp.arange(pillars.size)[:, None]
    ends = xp.where(ahead > 0, pillars[:, None], times[None, :])
    return xp.where(ahead < 0, 0.0, ends - starts)
