"""What a model may be able to do beyond pricing tranches. `AbstractModel.can` tells which.

A model has a capability if it defines the capability's methods; inheriting from it is optional.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.models.paths import Paths
from lijax.numerics.sweep import Times

CountLaw = Float[Array, "time count"]
Caps = Float[Array, " cap"]
# The capped loss, and the capped recovered notional.
Capped = tuple[Float[Array, "time cap"], Float[Array, "time cap"]]
# "exact" is E[prod(1 - Y)] over the default times. "paper" is E[exp(-integral of Y lambda)], (35)
# of Errais et al., which is the same only if defaults do not move the intensity.
Survival = Literal["exact", "paper"]
# From each name's fraction in each bucket to its chance of surviving to each bucket's end.
SurvivalMap = Callable[[Float[Array, "name bucket"]], Float[Array, "name bucket"]]


class Capability(abc.ABC):
    """An interface. Its `lack` completes the sentence "the model ...", for one that lacks it."""

    lack: ClassVar[str]

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        methods = cls.__abstractmethods__ if Capability in cls.__bases__ else ()
        return True if methods and all(hasattr(other, name) for name in methods) else NotImplemented


class Scalable(Capability):
    """Has intensities that can be scaled, which is what hedge ratios need."""

    lack = "has no intensity to scale"

    @abc.abstractmethod
    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Any:
        """The model with its intensity times a factor up to each time. The last factor runs on."""


class Defaultable(Capability):
    """Knows its state after a default, which is what a jump to default needs."""

    lack = "has no state after a default"

    @abc.abstractmethod
    def after_default(self) -> Any:
        """The model just after one more default, at the mean recovery."""


class Removable(Capability):
    """Can lose one name and leave the others exactly as they are."""

    lack = "cannot lose one name alone"

    @abc.abstractmethod
    def without(self, name: Any, recovery: Any) -> Any:
        """The model once the surviving name at that position, or a typical one, has defaulted."""


class Simulable(Capability):
    """Can draw paths, which is what Monte Carlo needs."""

    lack = "cannot be simulated"

    @abc.abstractmethod
    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        """`count` paths. Where they are not exact, no step is longer than `step`."""


class HasChain(Capability):
    """Can be put on a finite grid, on which forwards and options are valued by induction."""

    lack = "has no grid"

    @abc.abstractmethod
    def as_chain(self, horizon: Float[Array, ""]) -> Any:
        """The model as an `AbstractChain` that is good up to `horizon`."""


class Restartable(Capability):
    """Gives its laws as seen from a path's state, so that options need paths only to expiry."""

    lack = "has no law from a later state"

    @abc.abstractmethod
    def chain_from(self, time: Array, defaults: Array, state: Array) -> Any:
        """An `AbstractChain` in the count, with the model's marginals as seen from that state."""


class Outlook(NamedTuple):
    """Paths to some time, and on each the capped amounts that are then expected at later ones."""

    loss: Float[Array, " path"]
    weight: Float[Array, " path"]
    capped: Callable[[Array, Array], tuple[Float[Array, "path time"], Float[Array, "path time"]]]


class HasOutlook(Capability):
    """Simulates prices and not defaults, which also serves forwards and options."""

    lack = "does not simulate its prices"

    @abc.abstractmethod
    def outlook(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Outlook:
        """Paths to the first of the times."""


class RandomRate(Capability):
    """Has a random short rate, so that `capped` is under each time's forward measure."""

    lack = "has no random short rate"

    @abc.abstractmethod
    def rate_covariance(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        """The covariance of the short rate with each capped amount."""


class Thinnable(Capability):
    """Shares its defaults among single names, which is what hedges in names need."""

    lack = "cannot be thinned to single names"

    @abc.abstractmethod
    def survival_map(self, times: Times, kind: Survival) -> SurvivalMap:
        """Names' survival as a function of their fractions, with the shared work done once."""


class NameByName(Capability):
    """Models each name, and so has hedges in names without thinning."""

    lack = "does not tell its names apart"

    @abc.abstractmethod
    def names(self) -> tuple[Float[Array, " name"], Float[Array, " name"]]:
        """Each surviving name's share of the original pool, and its recovery."""

    @abc.abstractmethod
    def with_curves(self, times: Times, hazards: Float[Array, "name time"]) -> Any:
        """The same model with the names on other curves."""


class BuiltOnSurface(Capability):
    """Has the tranche prices of a surface. `calibrate` fits the surface and rebuilds the model."""

    lack = "is not built on a surface"

    @abc.abstractmethod
    def base_surface(self) -> Any:
        """The local-intensity surface."""

    @abc.abstractmethod
    def from_surface(self, model: Any) -> Any:
        """The model with the same terms, on another surface."""


class Solvable(Capability):
    """Gives `capped` without simulation, as all models but very large bespokes do."""

    lack = "has no exact law"

    @abc.abstractmethod
    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped: ...


class CountSuffices(Capability):
    """Has an exact law of the default count, and no random rate: all that a basket needs."""

    lack = "has no law of its default count to discount"


class ByStrike(Capability):
    """Solves again for each strike, and may treat a strike differently at each maturity."""

    @abc.abstractmethod
    def capped_by_strike(
        self, times: Times, loss_caps: Caps, recovery_caps: Caps, maturities: Caps
    ) -> Capped:
        """`capped`, for the contracts of these maturities. A loss cap of 0 costs nothing."""

    @abc.abstractmethod
    def varies_by_maturity(self) -> bool:
        """Whether the maturities matter."""


class IndexOnly(Capability):
    """Knows only the index's mean loss and its options' volatilities, for Pedersen's formulas."""

    lack = "has no volatility of the index's spread"
    advice = "for both together, use BSLP"

    @abc.abstractmethod
    def volatility_at(self, expiries: Array, strikes: Array) -> Float[Array, " option"]:
        """The spread's volatility at each expiry, in years, and strike, a spread."""

    @abc.abstractmethod
    def basis_at(self, expiries: Array) -> Float[Array, " option"]:
        """What the market's forward upfront has beyond the model's own, at each expiry."""


class Tabulated(Capability):
    """Has a table of rates in place of parameters, so its risk is given by bucket of time."""

    @abc.abstractmethod
    def bucket_ends(self) -> Times: ...


class AllowsArbitrage(Capability):
    """Can give expected losses that are negative or fall with time, so `price` looks for them."""
