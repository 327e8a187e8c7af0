"""The interfaces that join every model to every product."""

import abc
import math
from collections.abc import Sequence
from typing import Any, Literal, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

from lijax.errors import InputError, MissingCapability, one_of
from lijax.market.pool import Pool
from lijax.models.capabilities import Capped, Caps, CountLaw, CountSuffices, RandomRate, Solvable
from lijax.numerics.checks import (
    BELOW_ONE,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    SIMPLEX,
    Numbers,
    array,
    checked_type,
    is_traced,
    replaced,
)
from lijax.numerics.modules import FastModule
from lijax.numerics.sweep import Times, Visit, sweep

Able = TypeVar("Able")
Within = Literal["real", "positive", "non-negative", "fraction", "simplex"]
RANGES = {
    "real": FINITE,
    "positive": POSITIVE,
    "non-negative": NON_NEGATIVE,
    "fraction": BELOW_ONE,
    "simplex": SIMPLEX,
}


def parameter(within: Within = "real", *, switch: bool = False) -> Any:
    """Marks a field of a model as one that `calibrate` fits.

    Args:
        within: The range that the fit keeps it in. A simplex is weights that sum to 1.
        switch: Whether it turns part of the model on; if it starts at zero, it then stays there.

    Returns:
        A dataclass field, to assign to the attribute in the class's body.
    """
    one_of("within", within, RANGES)
    return eqx.field(metadata={"within": within, "switch": switch})


def set_scalars(module: Any, **values: Numbers) -> None:
    """For a constructor: sets each `parameter` to a number, if that is in its declared range."""
    for name, value in values.items():
        within = RANGES[module.__dataclass_fields__[name].metadata["within"]]
        setattr(module, name, array(name, value, within, ndim=0))


def checked_pool(pool: Any) -> Pool:
    """The argument, if it is a pool."""
    if not isinstance(pool, Pool):
        raise InputError(f"pool must be like Pool(names=125, recovery=0.4), but is {pool!r}")
    return pool


def capped_mean(
    law: Float[Array, "time state"], amounts: Float[Array, " state"], caps: Float[Array, " cap"]
) -> Float[Array, "time cap"]:
    """E[min(amount, cap)] at each time."""
    return law @ jnp.minimum(amounts[:, None], caps[None, :])


def capped_by_count(pool: Pool, law: CountLaw, loss_caps: Caps, recovery_caps: Caps) -> Capped:
    """The capped loss and recovered notional when the count fixes them."""
    sides = ((pool.loss_by_count(), loss_caps), (pool.recovered_by_count(), recovery_caps))
    both = law @ jnp.hstack([jnp.minimum(x[:, None], caps[None, :]) for x, caps in sides])
    return both[:, : loss_caps.size], both[:, loss_caps.size :]


class AbstractModel(FastModule):
    """A model of a pool's loss. Whatever gives `capped` can price every tranche.

    Other jobs need a capability, such as `Scalable`, which a model gains by defining its methods.
    Methods are pure, check nothing, and take sorted times that start at 0.
    """

    pool: eqx.AbstractVar[Pool]

    @abc.abstractmethod
    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        """E[min(L, cap)] and E[min(Rec, cap)], for the pool's loss and its recovered notional.

        All are fractions of the pool's original notional, and include past defaults. If the
        short rate is random, each expectation is under its time's forward measure.
        """

    def mean_recovery(self) -> Float[Array, ""]:
        """What the next default is expected to recover."""
        return self.pool.recovery_of(self.pool.defaults + 1)

    def last_time(self) -> float:
        """The last time that the model covers."""
        return math.inf

    def refreshed(self) -> Self:
        """The model with whatever it derives from its parameters brought up to date."""
        return self

    def can(self, capability: type) -> bool:
        """Whether the model has a capability. Override this if that depends on its fields."""
        return isinstance(self, capability)

    def require(self, capability: type[Able], job: str) -> Able:
        """The model, if it has the capability; otherwise an `InputError` that names the job."""
        if not self.can(capability):
            raise MissingCapability(self.lacks([capability], job))
        return self  # pyright: ignore[reportReturnType]

    def lacks(self, capabilities: Sequence[Any], job: str) -> str:
        """Says that a job needs one of the capabilities."""
        names = " or ".join(capability.__name__ for capability in capabilities)
        faults = " and ".join(getattr(each, "lack", "is not one") for each in capabilities)
        return f"{job} needs a model that is {names}, and this {type(self).__name__} {faults}"


def checked_model(model: Any) -> AbstractModel:
    """The argument, if it is a model."""
    checked_type(model, AbstractModel, "a model as its first argument")
    return model


class AbstractCountModel(AbstractModel):
    """A model with a default count. Unless it overrides `capped`, the pool gives each loss."""

    @abc.abstractmethod
    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        """The probability of 0 to `pool.names` defaults, past ones included, by each time."""

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        return capped_by_count(self.pool, self.count_law(times), loss_caps, recovery_caps)

    def count_law_until(self, times: Times, loss: Scalar) -> CountLaw:
        """`count_law` at increasing times. Counts whose loss is above `loss` may be merged."""
        return self.count_law(times)

    def can(self, capability: type) -> bool:
        if capability is CountSuffices:
            return self.can(Solvable) and not self.can(RandomRate)
        return super().can(capability)

    def after_default(self) -> Any:
        """The model just after one more default, at the mean recovery."""
        return replaced(self, pool=self.pool.after_default(self.mean_recovery()))

    def count_law_from(self, times: Times, count: int, state: Array | None) -> CountLaw:
        """`count_law`, given the count and any factors at the first time, which may be later."""
        if count != self.pool.defaults or state is not None:
            raise InputError(f"{type(self).__name__} has no law from a later state")
        return self.count_law(times) * jnp.where(times[0] == 0, 1.0, jnp.nan)

    def checked_state(self, state: Numbers) -> Array:
        """Values of the model's factors, as its user gave them."""
        raise InputError(f"{type(self).__name__} has no factors, so leave out the state")


def check_past_defaults(model: AbstractModel) -> None:
    """Refuses a user's own law of the count if it leaves out the pool's past defaults."""
    if not isinstance(model, AbstractCountModel) or not (past := model.pool.defaults):
        return
    if type(model).count_law.__module__.startswith("lijax.") or is_traced(model):
        return
    with jax.ensure_compile_time_eval():
        forgotten = model.count_law(jnp.ones(1))[0, :past].sum() > 1e-9
    if forgotten:
        raise MissingCapability(
            f"{type(model).__name__}.count_law gives fewer defaults than the {past} that the pool "
            "has already had; start the count at pool.defaults"
        )


def loses_by_count(model: AbstractModel) -> bool:
    """Whether the model's law of the count settles all that a tranche needs."""
    return type(model).capped is AbstractCountModel.capped and not model.can(RandomRate)


class AbstractChain(AbstractCountModel):
    """A Markov chain on a finite grid, whose first axis is the default count."""

    @abc.abstractmethod
    def initial_law(self) -> Float[Array, "*state"]:
        """The law of today's state."""

    @abc.abstractmethod
    def breaks(self) -> Float[Array, " break"]:
        """The times at which the generator jumps."""

    @abc.abstractmethod
    def advance(self, state: Array, start: Scalar, end: Scalar, backward: bool) -> Array:
        """A law moved from start to end, or a value moved back from end to start.

        No break lies between the two. Axes before those of the grid are carried along.
        """

    def sweep(
        self, state: Array, times: Float[Array, " time"], visit: Visit, backward: bool = False
    ) -> tuple[Array, PyTree]:
        """Moves a law forward, or a value backward, calling `visit(state, index)` at each time.

        `visit` gives the state to go on with, and a report. The result is the final state and the
        reports.
        """
        advance = lambda state, start, end: self.advance(state, start, end, backward)  # noqa: E731
        return sweep(advance, self.breaks(), state, times, visit, backward)

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        return self._counts(self.initial_law(), times)

    def count_law_from(self, times: Times, count: int, state: Array | None) -> CountLaw:
        return self._counts(self.law_at(count, state), times)

    def law_at(self, count: int, state: Array | None) -> Float[Array, "*state"]:
        """The law of a state whose count, and any factors, are known."""
        return jnp.roll(self.initial_law(), count - self.pool.defaults, axis=0)

    def as_chain(self, horizon: Float[Array, ""]) -> "AbstractChain":
        return self

    def amounts(self) -> tuple[Float[Array, "*state"], Float[Array, "*state"]]:
        """The pool's loss and its recovered notional in each state."""
        pool = self.pool
        return self._by_state(pool.loss_by_count()), self._by_state(pool.recovered_by_count())

    def restarts(
        self, band: int
    ) -> tuple[Int[Array, "*state"], Float[Array, "copy *state"], "AbstractChain"]:
        """Sets up the valuation of a tranche whose strikes are reset by the loss at its start.

        Each possible count at the start gives other strikes, and so needs its own copy of the grid.
        But the tranche is used up after `band` more defaults, so counts that are `band` apart never
        meet, and can share a copy if the chain is cut between them.

        Returns:
            For each state at the start, the number of the copy that values it. Then for each copy
            and state, the loss at the start that set the strikes there. Then the chain to solve.
        """
        counts = jnp.arange(self.pool.names + 1)
        since = (counts[None, :] - jnp.arange(band)[:, None]) % band
        chain = self.cut(jnp.where(since < band - 1, 1.0, 0.0)) if band < counts.size else None
        if chain is None:
            firsts = jnp.broadcast_to(counts[:, None], (counts.size,) * 2)
            copies = counts
            chain = self
        else:
            firsts, copies = jnp.maximum(counts[None, :] - since, 0), counts % band
        losses = jax.vmap(self._by_state)(self.pool.loss_by_count()[firsts])
        return self._by_state(copies), losses, chain

    def cut(self, keep: Float[Array, "*batch count"]) -> "AbstractChain | None":
        """The chain whose values are 0 after a default from a count where `keep` is 0, or None."""
        return None

    def positive_part(self, values: Array) -> Array:
        """max(values, 0), with any correction that makes its sum over the grid more accurate."""
        return jnp.maximum(values, 0.0)

    def positive_share(self, values: Array) -> Array:
        """How much of each state has positive values."""
        return (values > 0).astype(float)

    def lookup(
        self, table: Array, defaults: Int[Array, " path"], state: Float[Array, "path factor"]
    ) -> Float[Array, "*batch path"]:
        """A table over the grid, read at each path's state."""
        return table[..., defaults]

    def _by_state(self, by_count: Array) -> Array:
        shape = jax.eval_shape(lambda: self.initial_law()).shape
        return jnp.broadcast_to(by_count.reshape((-1,) + (1,) * (len(shape) - 1)), shape)

    def _counts(self, law: Array, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        def report(law: Array, _: Array) -> tuple[Array, Array]:
            return law, law.reshape(self.pool.names + 1, -1).sum(axis=1)

        return self.sweep(law, times, report)[1]
