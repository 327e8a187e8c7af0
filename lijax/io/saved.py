"""Saved fits: JSON in which each object is its type and its constructor's arguments.

Loading calls only the constructors listed here, so it checks every value and runs no code from the
file. A field of a listed type is part of the format: renaming one needs a migration.
"""

import dataclasses
import datetime as dt
import inspect
import json
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lijax.calibration.bespoke_chart import BespokeChart, ParentChart
from lijax.calibration.bespoke_children import Child
from lijax.calibration.fit import Fit
from lijax.calibration.lifting import LiftedChart
from lijax.calibration.parameters import ParameterChart
from lijax.calibration.surface import SurfaceChart
from lijax.errors import InputError
from lijax.io.atomic import write_atomically
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.models.affine.general import AffineProcess
from lijax.models.affine.hawkes import Birth, DoublyStochastic, GaussianHawkes, Hawkes, JumpHawkes
from lijax.models.affine.losses import BetaLoss, DiscreteLoss, UniformLoss
from lijax.models.affine.stochastic_volatility import StochasticVolatilityHawkes
from lijax.models.base import AbstractModel
from lijax.models.copula.gaussian import BaseCorrelation, GaussianCopula
from lijax.models.forward.affine import AffineMarketModel
from lijax.models.forward.base import ForwardPrices
from lijax.models.forward.jumps import BetaJump
from lijax.models.forward.two_factor import TwoFactorMarketModel
from lijax.models.local.contagion import Contagion
from lijax.models.local.counterparty import ConvexCounterparty, LinearCounterparty, Poisson
from lijax.models.local.mixed import MixedPoisson
from lijax.models.local.piecewise import LocalIntensity
from lijax.models.multi.model import MultiPortfolio
from lijax.models.multi.portfolio import CDOSquared, Selection
from lijax.models.multi.split import Split
from lijax.models.stochastic.bslp import BSLP
from lijax.models.stochastic.individual import IndividualSpread
from lijax.models.stochastic.lopatin import LopatinMisirpashaev
from lijax.numerics.checks import array, require_x64
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche

FORMAT = 1
MOST_BYTES = 100_000_000

_MODELS = (
    *(GaussianCopula, BaseCorrelation),
    *(TwoFactorMarketModel, AffineMarketModel, ForwardPrices, BetaJump),
    *(MultiPortfolio, Selection, CDOSquared, Split, BespokeChart, ParentChart, Child),
    *(LocalIntensity, Poisson, LinearCounterparty, ConvexCounterparty, Contagion, MixedPoisson),
    *(AffineProcess, Birth, Hawkes, GaussianHawkes, JumpHawkes, DoublyStochastic),
    *(StochasticVolatilityHawkes, DiscreteLoss, UniformLoss, BetaLoss),
    *(BSLP, LopatinMisirpashaev, IndividualSpread, LiftedChart),
)
_OTHERS = (Fit, SurfaceChart, ParameterChart, Quotes, Quote, Tranche, Schedule, DiscountCurve, Pool)
_TYPES: dict[str, type] = {kind.__name__: kind for kind in (*_MODELS, *_OTHERS)}


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Writes a fit as JSON, whole or not at all: its model, pool, curve, date and quotes."""
    if not isinstance(fit, Fit):
        raise InputError(f"save takes the Fit that calibrate gives, but got {type(fit).__name__}")
    document = {"format": FORMAT, "date": fit.date and str(fit.date), **_encode(fit)}
    try:
        lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    except ValueError:
        raise InputError("the fit holds a number that is not finite, so it is not saved") from None
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: str | os.PathLike[str]) -> Fit:
    """Reads a fit that `save` or `lijax calibrate --out` wrote, in this release or an earlier."""
    require_x64()
    document = _document(path)
    document.pop("date", None)  # for readers of the file; the quotes hold the date
    try:
        fit = _decode(document, "the file")
        _check_whole(fit)
    except (InputError, RecursionError) as error:
        raise InputError(f"{path}: the saved model is damaged: {error}") from None
    return fit


def _document(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of {MOST_BYTES // 10**6} MB")
    remedy = "`lijax calibrate --out` writes one"
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not a saved model, or a damaged one ({error}); {remedy}"
        ) from None
    version = document.pop("format", None) if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: not a saved model, since it has no format number; {remedy}")
    if version > FORMAT:
        raise InputError(
            f"{path}: saved in format {version}, but this lijax reads up to {FORMAT}; upgrade lijax"
        )
    return document


def _fields(kind: type) -> dict[str, dataclasses.Field]:
    """The fields that the constructor takes, by their key in the file."""
    accepted = inspect.signature(kind.__init__).parameters
    return {f.name.lstrip("_"): f for f in dataclasses.fields(kind) if f.name in accepted}


def _encode(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return np.asarray(value).tolist()
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, tuple) and value and all(isinstance(x, jax.Array) for x in value):
        return {"arrays": [_encode(item) for item in value]}
    if isinstance(value, tuple):
        return [_encode(item) for item in value]
    kind = type(value)
    if _TYPES.get(kind.__name__) is not kind:
        raise InputError(
            f"a {kind.__name__} cannot be saved, since a file holds no code; "
            "`project` gives a surface with the same prices that can"
        )
    fields = {key: _encode(getattr(value, f.name)) for key, f in _fields(kind).items()}
    return {"type": kind.__name__, **fields}


def _decode(value: Any, place: str, static: bool = False) -> Any:
    if isinstance(value, dict):
        return _construct(value, place)
    if isinstance(value, list) and (static or any(isinstance(item, dict) for item in value)):
        return tuple(_decode(item, f"{place}[{i}]", static) for i, item in enumerate(value))
    return value if static or value is None else array(place, value)


def _construct(entries: dict[str, Any], place: str) -> Any:
    try:
        if entries.keys() == {"date"}:
            return dt.date.fromisoformat(entries["date"])
        if entries.keys() == {"arrays"}:
            return tuple(array(place, item) for item in entries["arrays"])
        kind = _TYPES.get(entries.get("type", ""))
        if kind is None:
            raise InputError(f"{place} has the unknown type {entries.get('type')!r}")
        fields = _fields(kind)
        for key in sorted(fields.keys() ^ entries.keys() - {"type"}):
            raise InputError(f"{place} {'lacks' if key in fields else 'has an unknown'} {key!r}")
        prefix = "" if kind is Fit else f"{place}."
        arguments = {
            field.name: _decode(entries[key], prefix + key, field.metadata.get("static", False))
            for key, field in fields.items()
        }
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}") from None
    try:
        return kind(**arguments)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{place}: {error}") from None


def _check_whole(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError("it holds no fit")
    for key, kind in (("model", AbstractModel), ("quotes", Quotes), ("curve", DiscountCurve)):
        if not isinstance(getattr(fit, key), kind):
            raise InputError(f"{key} is of the wrong type")
    if np.shape(fit.errors) != (len(fit.quotes),):
        raise InputError("errors does not have one entry a quote")
