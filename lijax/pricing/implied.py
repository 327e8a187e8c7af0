"""The volatilities by which the market quotes index options."""

from collections.abc import Iterable

from jaxtyping import Array, Float

from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel, checked_model
from lijax.numerics.checks import FINITE, Numbers, checked, shaped
from lijax.numerics.programs import Program
from lijax.pricing.index_options import IndexOptions, checked_options
from lijax.pricing.pedersen import ByOption, Struck
from lijax.pricing.price import check_contracts, checked_curve, price
from lijax.products.index_option import IndexOption


def index_volatility(
    model: AbstractModel,
    options: IndexOption | Iterable[IndexOption],
    curve: DiscountCurve,
    premiums: Numbers | None = None,
) -> Float[Array, "*option"]:
    """The spread volatility at which Pedersen's model gives each index option's premium.

    Args:
        model: Any model that prices the options. It gives their forwards.
        options: One `IndexOption`, or several.
        curve: The discount curve.
        premiums: As fractions of the remaining notional; by default the model's own.

    Returns:
        The volatilities, as decimals. One is NaN if the premium is not above the option's intrinsic
        value, or is more than any volatility gives.
    """
    book = checked_options(options)
    check_contracts(checked_model(model), book)
    given = (
        price(model, book, curve).value if premiums is None else checked_premiums(premiums, book)
    )
    struck = compiled_struck(IndexOptions.of(book, model.pool), model, checked_curve(curve))
    found = compiled_volatilities(struck, given)
    return found[0] if isinstance(options, IndexOption) else found


def checked_premiums(premiums: Numbers, options: list[IndexOption]) -> ByOption:
    """The premiums, if there is one for each option."""
    given = checked("premiums", premiums, FINITE)
    return shaped("premiums", given.reshape(given.shape or 1), (len(options),), "one an option")


compiled_struck = Program(IndexOptions.struck)
compiled_volatilities = Program(Struck.volatilities)
compiled_premiums = Program(Struck.premiums)
