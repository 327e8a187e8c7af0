"""A base class for the equinox modules that each call of `price` or each step of a fit reads."""

import equinox as eqx


class FastModule(eqx.Module):
    """An equinox module whose attributes are looked up as those of any Python object.

    equinox passes each lookup through Python code that turns a bound method into a pytree. That
    makes a compiled price of six tranches take almost three times as long.
    """

    __getattribute__ = object.__getattribute__
