"""A model and two products as a user would write them, with public names alone."""

import jax
import jax.numpy as jnp

import lijax as lj


@lj.register("common-shock")
class CommonShock(lj.AbstractCountModel):
    """Every name defaults at once."""

    pool: lj.Pool
    hazard: jax.Array = lj.parameter("positive")

    def count_law(self, times):
        alive = jnp.exp(-self.hazard * times)
        law = jnp.zeros((times.size, self.pool.names + 1))
        return law.at[:, self.pool.defaults].set(alive).at[:, -1].set(1 - alive)

    def scaled(self, times, factors):
        (factor,) = factors
        return CommonShock(self.pool, self.hazard * factor)


@lj.register("digital")
class Digital(lj.AbstractProduct):
    """Pays 1 at maturity if `count` names have defaulted, for a premium that is certain."""

    schedule: lj.Schedule
    coupon: float
    count: float

    def legs(self, model, curve):
        law = lj.default_distribution(model, [self.schedule.maturity])[0]
        discount = curve.discount(jnp.array(self.schedule.payments))
        chance = law @ (jnp.arange(law.size) >= self.count)
        return discount[-1] * chance, discount @ jnp.array(self.schedule.accruals)


class LossNote(lj.AbstractContract):
    """Pays the pool's loss up to `detach`, at maturity."""

    attach: float
    detach: float
    schedule: lj.Schedule
    coupon: float


class LossNotes(lj.AbstractPricer):
    prices = (LossNote,)
    maturity: jax.Array
    cap: jax.Array
    coupon: jax.Array

    @classmethod
    def of(cls, contracts, pool):
        return cls(*jnp.array([(c.schedule.maturity, c.detach, c.coupon) for c in contracts]).T)

    def solved(self, model, curve):
        capped = model.capped(jnp.append(0.0, self.maturity), self.cap, self.cap)[0]
        value = curve.discount(self.maturity) * jnp.diag(capped[1:])
        return value, jnp.ones_like(value), value - self.coupon
