"""Which contracts lie within the maturities and the strikes of a fit's quotes."""

from typing import NamedTuple

import numpy as np

from lijax.products.dynamic import (
    LeveragedSuperSenior,
    NthToDefault,
)
from lijax.products.tranche import AbstractContract, spans

_A_WEEK = 7 / 365


class Quoted(NamedTuple):
    """The contracts that are quoted on one index.

    Attributes:
        contracts: All of them.
        tranches: Those that depend on correlation.
    """

    contracts: list[AbstractContract]
    tranches: list[AbstractContract]

    @classmethod
    def of(cls, contracts: list[AbstractContract]) -> "Quoted":
        """The reach of these quoted contracts."""
        return cls(contracts, [*filter(needs_correlation, contracts)])

    def covers(self, contract: AbstractContract, between: bool) -> bool:
        """Whether its strikes are quoted, and its maturity is, or may lie `between` two."""
        own = self.tranches if needs_correlation(contract) and self.tranches else self.contracts
        distances = (
            np.array([quoted.schedule.maturity for quoted in own]) - contract.schedule.maturity
        )
        is_between = between and distances.min() < 0 < distances.max()
        return bool(is_between or np.abs(distances).min() <= _A_WEEK) and self._spans(contract)

    def _spans(self, contract: AbstractContract) -> bool:
        # With no tranche quoted, the user gave the correlations. A basket has no strikes.
        has_index = len(self.tranches) < len(self.contracts)
        is_whole = contract.is_index and (has_index or needs_correlation(contract))
        return (
            is_whole or not self.tranches or spans(self.tranches, contract.attach, contract.detach)
        )


def needs_correlation(contract: AbstractContract) -> bool:
    """Whether the contract's value depends on more than the pool's mean loss and its volatility."""
    return isinstance(contract, NthToDefault | LeveragedSuperSenior) or not contract.is_index
