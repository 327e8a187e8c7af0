"""The one pricing verb."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import jax
from jaxtyping import Array, Bool

from lijax.errors import InputError, MissingCapability, warn
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, check_past_defaults, checked_model
from lijax.models.capabilities import AllowsArbitrage, IndexOnly, RandomRate
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import OUT_OF_RANGE, checked_type, is_traced, require_x64, solved
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.numerics.programs import Program
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.packed import Packed, packed
from lijax.pricing.pricer import pricer_of
from lijax.pricing.single_name import price_single_names
from lijax.pricing.tranches import Tranches
from lijax.pricing.valuation import Valuation
from lijax.products.index_option import IndexOption
from lijax.products.single_name import CDS, DefaultableBond
from lijax.products.tranche import AbstractContract, Tranche

ASK_FOR_VOLATILITY = (
    "needs a volatility, which index and tranche quotes do not give. Calibrate with --options FILE "
    "or --volatility, and with --model pedersen for index options or --model bslp for any "
    "contract; in Python, use Pedersen or BSLP.from_local"
)


def price(
    model: AbstractModel | SurvivalCurve,
    contracts: Contracts | CDS | DefaultableBond | Iterable[CDS | DefaultableBond],
    curve: DiscountCurve,
    *,
    method: MonteCarlo | ODE | None = None,
) -> Valuation:
    """Values one contract, or a list of them from one solve.

    `jit`, `vmap`, `grad`, `jacfwd` and `hessian` work in the model, the curve, and a contract's
    strikes and coupon. A solve that fails raises `SolveError`; under a transformation it gives NaN,
    and `ok` is false.

    Args:
        model: A model of a pool; or for a `CDS` or `DefaultableBond`, a `SurvivalCurve`.
        contracts: A contract, or an iterable of them.
        curve: The discount curve.
        method: An `ODE`, to solve the model's equations by `diffeqsolve`; or a `MonteCarlo`, to
            simulate instead. What the model has no equation for is simulated in any case.

    Returns:
        The legs, the upfront, the par spread and the value, per unit of remaining notional, to the
        buyer of protection. For a list of contracts each field is an array.

    Raises:
        MissingCapability: The model cannot value one of the contracts.
        SolveError: The model could not be solved to full accuracy.

    Examples:
        >>> model = lj.Poisson(lj.Pool(names=125, recovery=0.4), rate=1.0)
        >>> equity = lj.Tranche(0.0, 0.03, lj.Schedule.regular(5.0), coupon=0.05)
        >>> value = lj.price(model, equity, lj.DiscountCurve.flat(0.03))
        >>> round(float(value.upfront), 3)
        0.538
    """
    require_x64()
    if method is not None:
        checked_type(method, MonteCarlo | ODE, "a MonteCarlo or an ODE as its method")
    simulation, ode = (None, method) if isinstance(method, ODE) else (method, None)
    if isinstance(model, SurvivalCurve) and simulation is None:
        return price_single_names(model, contracts, checked_curve(curve))
    model, single = checked_model(model), isinstance(contracts, AbstractContract)
    book = listed(contracts)  # pyright: ignore[reportArgumentType]
    check_contracts(model, book, simulating=simulation is not None)
    stacked = (simulation is None and packed(book)) or Book.of(book, model.pool, simulation)
    is_checked = model.can(AllowsArbitrage) and not is_traced((model, stacked, curve))
    with solving_by(ode):
        valuation, flags = _price(model, stacked, checked_curve(curve), single, is_checked)
    solved(valuation.value, failure(OUT_OF_RANGE, ode))
    if flags is not None and not is_traced(flags):
        warn_of_arbitrage([x for x in book if isinstance(x, Tranche)], flags.tolist())
    return valuation


def warn_of_arbitrage(book: Sequence[AbstractContract], flags: Sequence[bool]) -> None:
    """Names the contracts that are flagged as having an impossible expected loss."""
    if flagged := [contract.label for contract in compress(book, flags)]:
        warn(
            f"arbitrage: the expected loss is negative, or falls with time, for the "
            f"{', the '.join(flagged)}"
        )


def has_arbitrage(
    model: AbstractModel, tranches: Tranche | Iterable[Tranche]
) -> Bool[Array, "*contract"]:
    """Tells whether a model gives a tranche an impossible expected loss.

    Base correlations can do that, and so can a market model; no other model can.

    Args:
        model: Any model.
        tranches: One tranche, or several.

    Returns:
        For each tranche, whether its expected loss is negative, falls with time, or passes its
        width.
    """
    checked_model(model)
    book: list[Any] = listed(tranches)
    if not all(isinstance(tranche, Tranche) for tranche in book):
        raise InputError("only tranches and indices are checked for arbitrage")
    flags = _has_arbitrage(Tranches.of(book), model)
    return flags[0] if isinstance(tranches, Tranche) else flags


def arbitrage_flags(model: AbstractModel, book: Sequence[AbstractContract]) -> list[bool]:
    """`has_arbitrage` for the tranches of any book, and False for its other contracts."""
    if not model.can(AllowsArbitrage):
        return [False] * len(book)
    tranches = [contract for contract in book if isinstance(contract, Tranche)]
    flags = iter(has_arbitrage(model, tranches).tolist() if tranches else ())
    return [isinstance(contract, Tranche) and next(flags) for contract in book]


def checked_curve(curve: Any) -> DiscountCurve:
    """The argument, if it is a discount curve."""
    if not isinstance(curve, DiscountCurve):
        raise InputError(f"curve must be like DiscountCurve.flat(0.03), but is {curve!r}")
    return curve


def check_contracts(
    model: AbstractModel,
    contracts: Sequence[AbstractContract],
    ids: Sequence[str] = (),
    simulating: bool = False,
) -> None:
    """Refuses a contract that the model cannot value, by its id if there are `ids`."""
    check_alive(contracts, model.pool)
    check_past_defaults(model)
    check_able(model, contracts, ids, simulating)


def check_able(
    model: AbstractModel,
    contracts: Sequence[AbstractContract],
    ids: Sequence[str] = (),
    simulating: bool = False,
) -> None:
    """The same, but for contracts that past defaults have used up, which are worth nothing."""
    kinds = [type(contract) for contract in contracts]
    for kind in dict.fromkeys(kinds):
        pricer, place = pricer_of(kind), kinds.index(kind)
        ways = pricer.simulates_with if simulating else pricer.solves_with + pricer.simulates_with
        if not any(map(model.can, ways)):
            job = f"simulating the {kind.__name__}" if simulating else f"the {kind.__name__}"
            if ids or len(kinds) > 1:
                job += f" {ids[place]!r}" if ids else f" at {place}"
            ways = [*dict.fromkeys(ways)]
            raise MissingCapability(model.lacks(ways, job) if ways else f"{job} is not possible")
    if IndexOption in kinds and isinstance(model, LocalIntensity):
        option = f"trade {ids[kinds.index(IndexOption)]}" if ids else "an index option"
        raise MissingCapability(f"{option} {ASK_FOR_VOLATILITY}")
    for place, contract in enumerate(contracts if model.can(IndexOnly) else ()):
        if not contract.is_index:
            raise MissingCapability(
                f"{type(model).__name__} prices the index and its options, and not the "
                f"{contract.label}{f' {ids[place]!r}' if ids else ''}; {IndexOnly.advice}"
            )
    if model.can(RandomRate) and any(
        getattr(c, "tranche", c).premium == "in advance" for c in contracts
    ):
        raise InputError("premiums in advance are not priced under a random short rate")
    longest = max([contract.schedule.maturity for contract in contracts])
    if longest > model.last_time() + 1e-9:
        raise InputError(
            f"a maturity of {longest:.4g} years is past the model's horizon of "
            f"{model.last_time():.4g}; lift it with a longer one"
        )


def check_alive(contracts: Sequence[AbstractContract], pool: Pool) -> None:
    """Refuses a contract that past defaults have used up: it has no value per unit of notional."""
    for contract in (
        contracts if pool.defaults else [x for x in contracts if type(x) is not Tranche]
    ):
        factor = contract.factor(pool)
        if not is_traced(factor) and factor < 1e-9:
            raise InputError(
                f"the pool's {pool.defaults} defaults have left nothing of the {contract.label}; "
                "leave it out"
            )


@partial(Program, static=(3, 4))
def _price(
    model: AbstractModel, book: Book | Packed, curve: DiscountCurve, single: bool, is_checked: bool
) -> tuple[Valuation, Bool[Array, " tranche"] | None]:
    """The valuation, and if asked the tranches' arbitrage. XLA finds both from one solve."""
    book = book.book() if isinstance(book, Packed) else book
    valuation = book.valuation(model, curve)
    tranches = (x for x in book.stacks if is_checked and isinstance(x, Tranches))
    flags = next((stack.has_arbitrage(model) for stack in tranches), None)
    return jax.tree.map(lambda field: field[0], valuation) if single else valuation, flags


_has_arbitrage = Program(Tranches.has_arbitrage)
