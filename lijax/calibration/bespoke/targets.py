"""What a bespoke's fit aims at: quotes on groups of children, and the children's spreads."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke.children import OTHERS
from lijax.calibration.bespoke.parameterisation import Bespoke
from lijax.calibration.problem import Point, Problem
from lijax.calibration.targets import Targets
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import capped_by_count
from lijax.models.multi.model import MultiPortfolio
from lijax.models.multi.split import lattice
from lijax.numerics.programs import Program
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche


class _Marginal(NamedTuple):
    """A pool's law on a book's dates: as much of a model as the book's legs need."""

    pool: Pool
    law: Float[Array, "time count"]

    def capped(self, _: Array, loss_caps: Array, recovery_caps: Array) -> tuple[Array, Array]:
        return capped_by_count(self.pool, self.law, loss_caps, recovery_caps)

    def can(self, _: type) -> bool:
        return False


@final
class GroupTargets(eqx.Module):
    """`Targets` on several groups at once, so that they share one solve of the parent.

    Attributes:
        quotes: The indices' quotes, and then the spread of any outside names.
        values: What the fit aims at for each.
        owners: The group that each is on.
        indices: The index contract at each maturity of the children's spreads.
    """

    quotes: Targets
    values: Float[Array, " quote"]
    owners: tuple[int, ...] = eqx.field(static=True)
    indices: Tranches

    @classmethod
    def of(cls, bespoke: Bespoke, quotes: Quotes) -> "GroupTargets":
        """The targets of the first stage."""
        rows, owners, last = list(quotes), bespoke.owners, bespoke.children[-1]
        if last.index == OTHERS:
            rows.append(Quote(Tranche.index(last.schedules[0]), last.spreads[0]))
            owners = (*owners, len(bespoke.groups) - 1)
        targets = Targets(Quotes(rows))
        indices = Tranches.of([Tranche.index(schedule) for schedule in last.schedules])
        return cls(targets, targets.values, owners, indices)

    @property
    def weights(self) -> Float[Array, " quote"]:
        """What scales an error to a residual."""
        return self.quotes.weights

    def errors(self, model: MultiPortfolio, curve: DiscountCurve) -> Float[Array, " quote"]:
        """Model less market, for a model whose children are the groups."""
        pools = model.split.leaves
        tables = [_given_total(model, (k,))[0] for k in range(len(pools))]
        return self.quoted(model, pools, tables, curve) - self.values

    def quoted(
        self, model: MultiPortfolio, pools: Sequence[Pool], tables: Any, curve: DiscountCurve
    ) -> Float[Array, " quote"]:
        """The model's quotes, from each group's law given the parent's count."""
        book, values = self.quotes.book, jnp.zeros(len(self.owners))
        law = model.parent.count_law(book.periods.times)
        for group, (pool, table) in enumerate(zip(pools, tables, strict=True)):
            # Another group's tranche may be wiped out on this pool, so the index stands in for it.
            own = np.array(self.owners) == group
            attach, detach = jnp.where(own, book.attach, 0), jnp.where(own, book.detach, 1)
            marginal: Any = _Marginal(pool, law @ table)
            legs = dataclasses.replace(book, attach=attach, detach=detach).legs(marginal, curve)
            values = jnp.where(own, self.quotes.quoted(*legs), values)
        return values


def measure(
    problem: Problem, point: Point
) -> tuple[Float[Array, " target"], Float[Array, "child maturity"]]:
    """The model's quotes followed by its `contrasts` of spreads; and the children's spreads."""
    model, bespoke = problem.model(point).multi, problem.lift
    targets, curve, pools = problem.targets, problem.curve, problem.parameterisation.pools
    tables = [_given_total(model, group) for group in bespoke.groups]
    quoted = targets.quoted(model, pools, [table[0] for table in tables], curve)
    law, rows = model.parent.count_law(targets.indices.periods.times), []
    for child, table in zip(bespoke.children, [t for own in tables for t in own[1:]], strict=True):
        marginal: Any = _Marginal(child.pool, law @ table)
        protection, annuity = targets.indices.legs(marginal, curve)
        rows.append(protection / annuity)
    spreads = jnp.stack(rows)
    return jnp.concatenate([quoted, bespoke.contrasts() @ spreads[:, 0]]), spreads


def _given_total(model: MultiPortfolio, members: tuple[int, ...]) -> list[Array]:
    """The laws of the members' joint count and of each one's, by the parent's count."""
    sizes = [model.split.leaves[k].names + 1 for k in members]
    counts, reduce = lattice(sizes), model.split.conditioner(members)

    def law(count: Any, size: int) -> Float[Array, "total count"]:
        chance = lambda n: reduce(jnp.broadcast_to(1.0 * (count == n), sizes))  # noqa: E731
        return jax.vmap(chance, out_axes=1)(jnp.arange(size))

    return [law(sum(counts), sum(sizes) - len(sizes) + 1), *map(law, counts, sizes)]


def with_lift(problem: Problem, **fields: Any) -> Problem:
    """The problem with other values in these fields of its second stage."""
    return problem.changed(lift=dataclasses.replace(problem.lift, **fields))


@Program
def measure_with_slope(
    problem: Problem, point: Point
) -> tuple[Array, Array, Float[Array, " tilt"]]:
    """`measure` for a nested model, and each contrast's slope in the one tilt that moves it."""
    (values, spreads), (slopes, _) = jax.jvp(
        lambda tilts: measure(with_lift(problem, tilts=tilts), point),
        (problem.lift.tilts,),
        (jnp.ones_like(problem.lift.tilts),),
    )
    return values, spreads, slopes[len(problem.targets.owners) :]


compiled_measure = Program(measure)
