"""Sensitivities to the quotes, with the model refitted."""

import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.deltas import refitted_deltas
from lijax.calibration.fit import Fit
from lijax.errors import warn
from lijax.numerics.checks import checked_type
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.price import check_contracts
from lijax.products.quotes import BASIS_POINT
from lijax.products.tranche import AbstractContract
from lijax.risk.market import check_determined


def quote_deltas(fit: Fit, contracts: Contracts) -> Float[Array, "*contract quote"]:
    """The change in value for +1 bp on each quote, with the model refitted.

    They are derivatives of the fit's first-order condition, so no bump size is involved. Nearly
    redundant quotes give a `LijaxWarning`.

    Args:
        fit: What `calibrate` or `load` gives.
        contracts: One contract, or several.

    Returns:
        The changes in value to the buyer, per unit of original notional, with the quotes in their
        own order. One that refitting would contradict is NaN, with a warning.
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    book = listed(contracts)
    check_contracts(fit.model, book)
    check_determined(fit, book)
    found = refitted_deltas(fit, Book.of(book, fit.model.pool))
    if np.isnan(found.quotes).any():
        warn(f"some quote deltas are withheld: {found.doubt}")
    deltas = jax.device_put(BASIS_POINT * found.quotes)
    return deltas[0] if isinstance(contracts, AbstractContract) else deltas
