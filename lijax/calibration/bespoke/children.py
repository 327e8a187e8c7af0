"""The children of a bespoke portfolio, formed from its names and the indices' constituents."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.calibration.single_name.bootstrap import index_spread
from lijax.errors import InputError, listing
from lijax.market.constituents import Constituents, distinct_names
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.products.quotes import Quotes
from lijax.registry import register

OTHERS = "others"


class Index(NamedTuple):
    """An index's market. `label` is distinct from any other index's."""

    label: str
    pool: Pool
    quotes: Quotes
    constituents: Constituents


@final
@register("child")
class Child(eqx.Module):
    """The names of one index that are in, or not in, the bespoke; or the names outside all.

    Attributes:
        index: The index's name, or `"others"`.
        in_bespoke: Whether the names are in the bespoke.
        names: The surviving names.
        pool: Their number and recovery, and any past defaults.
        schedules: The maturities of the spreads. The first is the one that is matched.
        spreads: The names' index spread from the bottom up, as decimals.
        basis: Those spreads less the model's. At the first maturity it is common to the children
            of an index, and zero for the others.
    """

    index: str = eqx.field(static=True)
    in_bespoke: bool = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    pool: Pool
    schedules: tuple[Schedule, ...]
    spreads: Float[Array, " maturity"]
    basis: Float[Array, " maturity"]

    def __str__(self) -> str:
        return f"{self.index}, {'in' if self.in_bespoke else 'not in'} the bespoke"


def form_children(
    names: Iterable[str],
    indices: Sequence[Index],
    others: Constituents | None,
    curve: DiscountCurve,
) -> tuple[Child, ...]:
    """Each index's names in the bespoke and then its rest, and last the others; none is empty."""
    sources = {index.label: index.constituents for index in indices}
    wanted = distinct_names(names)
    indexed = Counter(name for source in sources.values() for name in source.names)
    twice = [name for name, count in indexed.items() if count > 1]
    _refuse(twice, "in both indices, whose defaults the model keeps apart")
    outside = [name for name in wanted if name not in indexed]
    _refuse(
        [name for name in outside if others is None or name not in others.names],
        "in the bespoke but in no index; check the spelling, or give spreads among the others",
    )
    parts = [(i.label, *part) for i in indices for part in _halves(i, set(wanted))]
    if others is not None and outside:
        sources[OTHERS] = others.select(outside)
        parts.append((OTHERS, True, outside, Pool(len(outside), sources[OTHERS].recovery.mean())))

    schedules, children = _schedules(indices, sources.values()), []
    for label, inside, own, pool in parts:
        chosen = sources[label].select(own)
        spreads = jnp.stack([index_spread(chosen, schedule, curve) for schedule in schedules])
        children.append(Child(label, inside, tuple(own), pool, schedules, spreads, 0 * spreads))
    return tuple(children)


def _refuse(names: list[str], problem: str) -> None:
    if names:
        verb = "is" if len(names) == 1 else "are"
        raise InputError(f"{listing(map(repr, names))} {verb} {problem}")


def _halves(index: Index, wanted: set[str]) -> list[tuple[bool, list[str], Pool]]:
    """Both take the index's recovery, so that their union is the index. The rest has its past."""
    pool, names = index.pool, index.constituents.names
    if len(names) != pool.survivors:
        raise InputError(
            f"{index.label} has {pool.survivors} surviving names, but {len(names)} constituents"
        )
    inside, rest = [n for n in names if n in wanted], [n for n in names if n not in wanted]
    if pool.defaults and not rest:
        raise InputError(
            f"the bespoke has every survivor of {index.label}, which leaves no child to hold its "
            "past defaults; price on the index itself, or leave a name out"
        )
    halves = [(True, inside, Pool(len(inside), pool.recovery))] if inside else []
    if rest:
        size = len(rest) + pool.defaults
        loss = pool.realised_loss * pool.names / size
        halves.append((False, rest, Pool(size, pool.recovery, 1.0, pool.defaults, loss)))
    return halves


def _schedules(indices: Sequence[Index], sources: Iterable[Constituents]) -> tuple[Schedule, ...]:
    """The quoted schedule nearest five years, and then the constituents' tenors."""
    quoted = [tranche.schedule for index in indices for tranche in index.quotes.tranches]
    matched = min(quoted, key=lambda schedule: abs(schedule.maturity - 5))
    tenors = {s.maturity: s for source in sources for s in source.schedules}
    if any(schedule.trade_date != matched.trade_date for schedule in tenors.values()):
        raise InputError(f"the constituents must have the quotes' trade date, {matched.trade_date}")
    return (matched, *(tenors[t] for t in sorted(tenors) if t != matched.maturity))
