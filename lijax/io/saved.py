"""Saved fits: JSON in which each object is its tag and its constructor's arguments.

Loading calls only the constructors of registered classes, so it checks every value and neither
imports nor runs anything that the file names. A field of a registered class is part of the format:
renaming one needs a migration.

The checksum only saves time. A file that it does not vouch for is priced again to be checked.
"""

import dataclasses
import datetime as dt
import hashlib
import inspect
import json
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.record import DISCRETE, check_integrity, record_of, with_record
from lijax.errors import InputError
from lijax.io.atomic import write_atomically
from lijax.io.migrations import migrated
from lijax.io.tags import load_built_in
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.numerics.checks import array, checked_type, require_x64
from lijax.products.quotes import Quotes
from lijax.registry import TYPES, tag_of

FORMAT = 4
MOST_BYTES = 100_000_000


class _Unregistered(InputError):
    """A file names a tag that no class has. That need not be damage."""


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Writes a fit as JSON, whole or not at all: its model, pool, curve, date and quotes.

    Args:
        fit: What `calibrate` or `load` gives.
        path: The file to write. An old one is replaced.

    Returns:
        Nothing. `load` reads the file back.

    Raises:
        InputError: The model holds a function or an unregistered class, or the file cannot be
            written.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> lj.save(fit, "model.json")
        >>> lj.load("model.json").date
        datetime.date(2025, 3, 28)
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    record = record_of(fit)
    body = _encode(fit) | {"calibration": record and {k: _encode(x) for k, x in record.items()}}
    document = {"format": FORMAT, "date": fit.date and str(fit.date), **body}
    document["checksum"] = _checksum(body)
    try:
        lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    except ValueError:
        raise InputError("the fit holds a number that is not finite, so it is not saved") from None
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: str | os.PathLike[str]) -> Fit:
    """Reads a fit that `save` or `lijax calibrate --out` wrote, in this release or an earlier.

    Args:
        path: The JSON file.

    Returns:
        The fit, with its model, quotes and curve.

    Raises:
        InputError: The file is damaged, was edited so that its parts disagree, is of a later
            format, or names a class that is not registered.
    """
    require_x64()
    document, version = _document(path)
    document.pop("date", None)  # for readers of the file; the quotes hold the date
    checksum = document.pop("checksum", None)
    try:
        is_vouched_for = checksum == _checksum(document)
        document = migrated(document, version)
        record = document.pop("calibration")
        fit = _decode(document, "the file")
        _check_whole(fit)
        if record is not None:
            record = {k: _decode(x, f"calibration.{k}", k in DISCRETE) for k, x in record.items()}
            fit = with_record(fit, record)
        if record is not None and not is_vouched_for:
            # Files with no checksum were saved with whatever errors their Fit was given.
            check_integrity(fit, trusts_errors=checksum is not None)
    except _Unregistered as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: the saved model is damaged: it lacks {error}") from None
    except (InputError, RecursionError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: the saved model is damaged: {error}") from None
    return fit


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _document(path: str | os.PathLike[str]) -> tuple[dict[str, Any], int]:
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
    return document, version


def _fields(kind: type) -> dict[str, dataclasses.Field]:
    """The fields that the constructor takes, by their key in the file. A fit's own are not."""
    accepted = inspect.signature(kind.__init__).parameters
    fields = [f for f in dataclasses.fields(kind) if f.name in accepted]
    return {f.name.lstrip("_"): f for f in fields if kind is not Fit or f.name[0] != "_"}


def _encode(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return np.asarray(value).tolist()
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, tuple) and value and all(isinstance(x, jax.Array) for x in value):
        return {"arrays": [_encode(item) for item in value]}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    kind = type(value)
    if tag_of(kind) is None:
        raise InputError(
            f"a {kind.__name__} cannot be saved, since a file holds no code. Give a class of your "
            "own a tag with @lj.register; or `project` gives a surface with the same prices"
        )
    fields = {key: _encode(getattr(value, f.name)) for key, f in _fields(kind).items()}
    return {"type": tag_of(kind), **fields}


def _decode(value: Any, place: str, static: bool = False) -> Any:
    if isinstance(value, dict):
        return _construct(value, place)
    if isinstance(value, list) and (static or any(isinstance(item, dict) for item in value)):
        return tuple(_decode(item, f"{place}[{i}]", static) for i, item in enumerate(value))
    return value if static or value is None or isinstance(value, bool) else array(place, value)


def _construct(entries: dict[str, Any], place: str) -> Any:
    try:
        if entries.keys() == {"date"}:
            return dt.date.fromisoformat(entries["date"])
        if entries.keys() == {"arrays"}:
            return tuple(array(place, item) for item in entries["arrays"])
        if entries.get("type", "") not in TYPES:  # Most files need few of the models.
            load_built_in()
        kind = TYPES.get(entries.get("type", ""))
        if kind is None:
            raise _Unregistered(
                f"{place} has the unknown type {entries.get('type')!r}. If it is a class of your "
                "own, first import the module that registers it, or give that as --plugin"
            )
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
