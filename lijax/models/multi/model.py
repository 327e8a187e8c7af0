"""The multi-portfolio model (Zhou 2), and the portfolios that are made from its children."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from lijax.errors import InputError, one_of
from lijax.market.pool import Pool
from lijax.models.base import AbstractCountModel
from lijax.models.capabilities import RandomRate
from lijax.models.local.base import AbstractSurface
from lijax.models.multi.lattice import Lattice
from lijax.models.multi.portfolio import AbstractPortfolio
from lijax.models.multi.split import Split, checked_members, lattice
from lijax.numerics.checks import (
    FRACTION,
    OUT_OF_RANGE,
    Numbers,
    checked_times,
    checked_type,
    concrete,
    sized,
    solved,
)
from lijax.numerics.sweep import in_any_order
from lijax.registry import register

Method = Literal["auto", "sweep", "lattice", "simulation"]

# The memory that an exact method may use, with its gradient. The lattice equation holds a state for
# each date and for each term of a series: about `_LATTICE_COPIES` in all.
MOST_BYTES = 2e9
_LATTICE_COPIES = 500
_CELLS_A_CHUNK = 2**22


@final
@register("multi-portfolio")
class MultiPortfolio(AbstractPortfolio):
    """A parent's defaults, each of which falls in one child (Zhou 2). `select` picks a portfolio.

    Attributes:
        parent: Any model with a default count, on as many names as the children have. Its own
            recovery is not used.
        children: Pools with their own size, recovery and notional. `Split` gives the rest.
        riskiness: For each child, its risk beside the others'; 1 by default.
        times: The ends of buckets, if riskiness changes with time.
        follows: The children whose count each riskiness depends on; by default its own.
        method: `"sweep"` is exact for any parent if riskiness is constant in time, `"lattice"` is
            exact for a surface, and `"simulation"` always works. `"auto"` takes the first of them
            that applies and fits in 2 GB.
    """

    parent: AbstractCountModel
    children: tuple[Pool | Split, ...]
    riskiness: tuple[Float[Array, "*bucket_count"], ...]
    times: Float[Array, " bucket"] | None
    follows: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    method: Method = eqx.field(static=True)

    def __init__(
        self,
        parent: AbstractCountModel,
        children: Sequence[Pool | Split],
        riskiness: Numbers | None = None,
        times: Numbers | None = None,
        follows: Sequence[Sequence[int]] | None = None,
        method: Method = "auto",
    ) -> None:
        checked_type(parent, AbstractCountModel, "a parent with a default count")
        if parent.can(RandomRate):
            raise InputError("a parent with a random short rate cannot be split among children")
        split = Split(children, riskiness, times, follows)
        if (split.names, split.defaults) != (parent.pool.names, parent.pool.defaults):
            raise InputError(
                f"the children have {split.names} names and {split.defaults} past defaults, but "
                f"the parent has {parent.pool.names} and {parent.pool.defaults}"
            )
        one_of("method", method, get_args(Method))
        self.parent, self.children, self.riskiness = parent, split.children, split.riskiness
        self.times, self.follows = split.times, split.follows
        obstacles = _obstacles(parent, split)
        if method == "auto":
            method = next(name for name, obstacle in obstacles.items() if obstacle is None)
        if obstacles[method] is not None:
            raise InputError(f"the {method} method {obstacles[method]}; leave method as auto")
        self.method = method

    @property
    def split(self) -> Split:
        """The children and their riskiness."""
        return Split(self.children, self.riskiness, self.times, self.follows)

    @property
    def multi(self) -> "MultiPortfolio":
        return self

    def pieces(self) -> list[tuple[tuple[int, ...], Any, Any]]:
        return [(tuple(range(len(self.split.leaves))), 0.0, 1.0)]

    def with_multi(self, multi: "MultiPortfolio") -> "MultiPortfolio":
        return multi

    def select(self, children: Sequence[int]) -> "Selection":
        """The union of some children, by position, as a model that `price` accepts."""
        return Selection(self, children)

    def joint_law(self, times: Numbers) -> Float[Array, "time *child"]:
        """The chance of every combination of the children's default counts, at each time."""
        times = checked_times(times)
        self._check_exact()
        if problem := _too_large(8 * (times.size + 4) * math.prod(self.split.sizes)):
            raise InputError(f"the joint law {problem}; select fewer children")
        return solved(_joint_law(self, times), OUT_OF_RANGE)

    def expect(
        self,
        times: Float[Array, " time"],
        members: tuple[int, ...],
        payoff: Callable[[list[Array], Any], Array],
        rows: Any,
    ) -> Float[Array, "time row"]:
        """The mean of `payoff(counts, row)` for each row, given the counts of the `members`."""
        self._check_exact()
        split = self.split
        sizes = [split.sizes[k] for k in members]
        counts, chunk = lattice(sizes), max(1, _CELLS_A_CHUNK // math.prod(sizes))
        if self.method == "sweep":
            law, reduce = self.parent.count_law(times), split.conditioner(members)
        else:
            others = tuple(k for k in range(len(split.leaves)) if k not in members)
            chain, reduce = Lattice(self, None), jnp.ravel  # pyright: ignore[reportCallIssue]
            _, law = chain.sweep(chain.initial_law(), times, lambda y, _: (y, y.sum(others)))
            law = law.reshape(times.size, -1)

        @jax.checkpoint
        def column(row: Any) -> Array:
            return law @ reduce(jnp.broadcast_to(payoff(counts, row), sizes))

        is_small = len(jax.tree.leaves(rows)[0]) <= chunk
        return (jax.vmap(column)(rows) if is_small else lax.map(column, rows, batch_size=chunk)).T

    def has_lattice(self, copies: int = 1) -> bool:
        """Whether the lattice equation is exact here, and so many copies of it fit in memory."""
        return _lattice_obstacle(self.parent, self.split, copies) is None

    def _check_exact(self) -> None:
        if self.method == "simulation":
            raise InputError("this model is simulated and has no exact law; use price or simulate")


@final
@register("selection")
class Selection(AbstractPortfolio):
    """The union of some children, which `MultiPortfolio.select` gives."""

    multi: MultiPortfolio
    children: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, multi: MultiPortfolio, children: Sequence[int]) -> None:
        self.multi, self.children = multi, checked_members(children, len(multi.split.leaves))

    def pieces(self) -> list[tuple[tuple[int, ...], Any, Any]]:
        return [(self.children, 0.0, 1.0)]


@final
@register("cdo-squared")
class CDOSquared(AbstractPortfolio):
    """A portfolio of inner tranches (Shi 2.27). A `Tranche` priced on it is a CDO-squared.

    Each inner tranche counts at its own notional, and their portfolios may overlap.

    Attributes:
        multi: The model of the children.
        portfolios: For each inner tranche, the children whose union it is on.
        strikes: For each, its attachment and detachment.
    """

    multi: MultiPortfolio
    portfolios: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    strikes: Float[Array, "inner 2"]

    def __init__(
        self, multi: MultiPortfolio, portfolios: Sequence[Sequence[int]], strikes: Any
    ) -> None:
        checked_type(multi, MultiPortfolio, "a MultiPortfolio")
        self.multi = multi
        self.portfolios = tuple(checked_members(p, len(multi.split.leaves)) for p in portfolios)
        self.strikes = sized("strikes", strikes, (len(portfolios), 2), "portfolios, 2", FRACTION)
        if (known := concrete(self.strikes)) is not None and (np.diff(known) <= 0).any():
            raise InputError("each inner detachment must be above its attachment")

    def pieces(self) -> list[tuple[tuple[int, ...], Any, Any]]:
        return [(children, *self.strikes[i]) for i, children in enumerate(self.portfolios)]


def _obstacles(parent: AbstractCountModel, split: Split) -> dict[Any, str | None]:
    """Why each method, best first, cannot be used; None if it can."""
    sweep = _too_large(8 * 2 * split.names * split.sweep_cells())
    sweep = sweep if split.times is None else "needs riskiness that is constant in time"
    return {"sweep": sweep, "lattice": _lattice_obstacle(parent, split), "simulation": None}


def _lattice_obstacle(parent: AbstractCountModel, split: Split, copies: int = 1) -> str | None:
    if not isinstance(parent, AbstractSurface):
        return "needs a surface as its parent"
    return _too_large(8 * _LATTICE_COPIES * copies * math.prod(split.sizes))


def _too_large(size: int) -> str | None:
    wording = f"would need about {size // 10**9:,} GB, past the limit of {MOST_BYTES / 1e9:g}"
    return wording if size > MOST_BYTES else None


@jax.jit
def _joint_law(model: MultiPortfolio, times: Float[Array, " time"]) -> Array:
    def solve(times: Array) -> Array:
        if model.method == "lattice":
            chain = Lattice(model, None)  # pyright: ignore[reportCallIssue]
            return chain.sweep(chain.initial_law(), times, lambda law, _: (law, law))[1]
        sizes = model.split.sizes
        spread = jax.linear_transpose(model.split.conditioner(range(len(sizes))), jnp.zeros(sizes))
        return lax.map(lambda law: spread(law)[0], model.parent.count_law(times))

    return in_any_order(solve, 0.0, times)
