"""The result of pricing."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

# Protection, annuity and value. Kept apart, a gradient of one does not run back through the others.
Figures = tuple[Float[Array, " contract"], Float[Array, " contract"], Float[Array, " contract"]]


@final
class Valuation(eqx.Module):
    """Values per unit of remaining notional, to the buyer. For a list, each field is an array.

    Attributes:
        protection: The value of the losses that the contract pays.
        annuity: The value of a running premium of 1 a year, net of accrued.
        upfront: `protection - coupon * annuity`: clean, and positive if the buyer pays.
        par_spread: The coupon at which the upfront is zero.
        value: What the contract is worth. For a swap this is its upfront. For an option, the
            fields above are those of its swap, with any front-end protection.
        standard_error: That of `value`, if it was simulated; otherwise 0.
    """

    protection: Float[Array, "*contract"]
    annuity: Float[Array, "*contract"]
    upfront: Float[Array, "*contract"]
    par_spread: Float[Array, "*contract"]
    value: Float[Array, "*contract"]
    standard_error: Float[Array, "*contract"]

    @property
    def ok(self) -> Bool[Array, "*contract"]:
        """Whether the solve succeeded. Under `jit` a failure gives NaN where it cannot raise."""
        return jnp.isfinite(self.value)
