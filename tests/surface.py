"""What is public beyond the names of `lijax` itself. `public.txt` lists it."""

import dataclasses
import inspect

import lijax as lj

_AFFINE = ("AffineProcess", "Birth", "DoublyStochastic", "GaussianHawkes", "Hawkes", "JumpHawkes")
METHODS = {
    "AbstractModel": ("can",),
    **dict.fromkeys((*_AFFINE, "StochasticVolatilityHawkes"), ("transform", "moments", "on_grid")),
    "AffineMarketModel": ("zero_spreads",),
    "BaseCorrelations": ("model",),
    "BookResult": ("by_trade", "totals"),
    "BSLP": ("from_local",),
    "Constituents": ("select",),
    "DiscountCurve": ("flat", "from_factors", "discount"),
    "Estimate": ("parameters", "as_fit"),
    "Fit": ("extrapolates",),
    "Inputs": ("read_constituents",),
    "LevyMarketModel": ("drift",),
    "LopatinMisirpashaev": ("from_local",),
    "Market": ("fit_for", "split"),
    "MultiPortfolio": ("select", "joint_law"),
    "RiskReport": ("in_book",),
    "Schedule": ("regular", "dated"),
    "SurvivalCurve": ("survival",),
    "Tranche": ("index", "factor"),
    "TwoFactorMarketModel": ("zero_spreads", "moments", "stationary"),
}
# Their constructors are not public: a class method builds them, or a function returns them.
BUILT = {"Selection", "BSLP", "LopatinMisirpashaev", "Schedule"}
RESULTS = {
    *("ArbitrageCheck", "Bounds", "Estimate", "Fit", "FitsByDate", "ImpliedCorrelations"),
    *("NameDeltas", "Paths", "Revaluation", "RiskReport", "Thinning", "Valuation"),
    *("BookResult", "Inputs", "Prices", "SubBook"),
    *("Breaches", "Child", "ExtremeLaw", "FactorMoments", "ForwardPaths", "IndexTerms", "Moments"),
    *(
        "BaseCorrelations",
        "Explanation",
        "OptionFit",
        "OptionGreeks",
        "LeftOut",
        "Validation",
        "Outlook",
        "ProjectedRates",
    ),
}


def fields(kind):
    """A class's fields, and its own properties."""
    names = list(getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(kind)])
    names += [key for key, value in vars(kind).items() if isinstance(value, property)]
    return [name for name in names if not name.startswith("_")]


def constructor(name):
    """The function that `lj.name(...)` calls, if that call is public."""
    thing = getattr(lj, name)
    if not inspect.isclass(thing):
        return thing if callable(thing) else None
    hidden = name in BUILT | RESULTS or inspect.isabstract(thing) or issubclass(thing, Exception)
    return None if hidden else thing.__init__


def parameters(function):
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
