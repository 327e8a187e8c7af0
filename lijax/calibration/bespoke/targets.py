"""What a bespoke's fit aims at: quotes on groups of children, and the children's spreads."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke.chart import BespokeChart
from lijax.calibration.bespoke.children import OTHERS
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
    def of(cls, chart: BespokeChart, quotes: Quotes) -> "GroupTargets":
        """The targets of the first stage."""
        rows, owners, last = list(quotes), chart.owners, chart.children[-1]
        if last.index == OTHERS:
            rows.append(Quote(Tranche.index(last.schedules[0]), last.spreads[0]))
            owners = (*owners, len(chart.groups) - 1)
        targets = Targets(Quotes(rows))
        indices = Tranches.of([Tranche.index(schedule) for schedule in last.schedules])
        return cls(targets, targets.values, owners, indices)

    @property
    def weights(self) -> Float[Array, " quote"]:
        """What scales an error to a residual."""
        return self.quotes.weights

    def less(self, gap: Any) -> "GroupTargets":
        """The targets, lowered by the first entries of `gap`."""
        return dataclasses.replace(self, values=self.values - gap[: len(self.owners)])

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
    point: Array, chart: BespokeChart, targets: GroupTargets, curve: DiscountCurve
) -> tuple[Float[Array, " target"], Float[Array, "child maturity"]]:
    """The model's quotes followed by its `contrasts` of spreads; and the children's spreads."""
    model = chart.model(point).multi
    tables = [_given_total(model, group) for group in chart.groups]
    quoted = targets.quoted(model, chart.parent.pools, [table[0] for table in tables], curve)
    law, rows = model.parent.count_law(targets.indices.periods.times), []
    for child, table in zip(chart.children, [t for own in tables for t in own[1:]], strict=True):
        marginal: Any = _Marginal(child.pool, law @ table)
        protection, annuity = targets.indices.legs(marginal, curve)
        rows.append(protection / annuity)
    spreads = jnp.stack(rows)
    return jnp.concatenate([quoted, chart.contrasts() @ spreads[:, 0]]), spreads


def _given_total(model: MultiPortfolio, members: tuple[int, ...]) -> list[Array]:
    """The laws of the members' joint count and of each one's, by the parent's count."""
    sizes = [model.split.leaves[k].names + 1 for k in members]
    counts, reduce = lattice(sizes), model.split.conditioner(members)

    def law(count: Any, size: int) -> Float[Array, "total count"]:
        chance = lambda n: reduce(jnp.broadcast_to(1.0 * (count == n), sizes))  # noqa: E731
        return jax.vmap(chance, out_axes=1)(jnp.arange(size))

    return [law(sum(counts), sum(sizes) - len(sizes) + 1), *map(law, counts, sizes)]


@Program
def measure_with_slope(
    point: Array, chart: BespokeChart, targets: GroupTargets, curve: DiscountCurve
) -> tuple[Array, Array, Float[Array, " tilt"]]:
    """`measure` for a nested model, and each contrast's slope in the one tilt that moves it."""
    first, tilts = point[: chart.parent.size], point[chart.parent.size :]
    (values, spreads), (slopes, _) = jax.jvp(
        lambda tilts: measure(jnp.concatenate([first, tilts]), chart, targets, curve),
        (tilts,),
        (jnp.ones_like(tilts),),
    )
    return values, spreads, slopes[len(targets.owners) :]


compiled_measure = Program(measure)
