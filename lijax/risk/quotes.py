"""Sensitivities to the quotes, with the model refitted."""

from jaxtyping import Array, Float

from lijax.calibration.fit import Fit
from lijax.numerics.checks import checked_type
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.price import check_contracts
from lijax.products.quotes import BASIS_POINT
from lijax.products.tranche import AbstractContract


def quote_deltas(fit: Fit, contracts: Contracts) -> Float[Array, "*contract quote"]:
    """The change in value for +1 bp on each quote, with the model refitted.

    Values are to the buyer, per unit of original notional. They are the exact derivatives of the
    fit, so no bump size is involved. Nearly redundant quotes give a `LijaxWarning`.
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    book = listed(contracts)
    check_contracts(fit.model, book)
    deltas = BASIS_POINT * fit.refitting().slopes(Book.of(book, fit.model.pool)).quotes
    return deltas[0] if isinstance(contracts, AbstractContract) else deltas
