"""What turns the JSON of each earlier format of saved fit into that of the next."""

from collections.abc import Callable
from typing import Any

from lijax.calibration.record import KINDS
from lijax.io.tags import load_built_in
from lijax.registry import TYPES

Json = dict[str, Any]
# Format 1 named classes where later ones have tags. Public names are permanent; these are the rest.
_PRIVATE_IN_1 = {
    "SurfaceChart": "surface-search",
    "ParameterChart": "parameter-search",
    "LiftedChart": "lifted-search",
    "BespokeChart": "bespoke-search",
    "ParentChart": "parent-search",
}
_NEW_IN_2 = {
    "Pool": ("tail_recovery", "index_basis"),
    "DiscountCurve": ("settlement",),
    "Schedule": ("calendar",),
    "LopatinMisirpashaev": ("lag",),
    "GaussianCopula": ("random_recovery",),
    "BaseCorrelation": ("maturities", "random_recovery"),
    "BSLP": ("expiries", "offsets"),
    "Quote": ("reference", "delta"),
    "Quotes": ("series", "recovery"),
}
_KINDS_IN_3 = {"prior-search": "prior", "surface-search": "correction"}


def migrated(document: Json, version: int) -> Json:
    """A document of any format, in the present one. Format 3 only added the checksum."""
    if version < 2:
        load_built_in()
        own = {kind.__name__: tag for tag, kind in TYPES.items() if "lijax." in kind.__module__}
        document = _each_object(lambda entries: _tagged(entries, own | _PRIVATE_IN_1), document)
    if version < 4:
        document = _each_object(_with_recovery, document)
        search, point = document.pop("chart"), document.pop("point")
        document["calibration"] = search and _record(search, point)
    return document


def _each_object(change: Callable[[Json], Json], value: Any) -> Any:
    if isinstance(value, list):
        return [_each_object(change, item) for item in value]
    if not isinstance(value, dict):
        return value
    entries = {key: _each_object(change, item) for key, item in value.items()}
    return change(entries) if isinstance(entries.get("type"), str) else entries


def _tagged(entries: Json, tags: dict[str, str]) -> Json:
    name = entries["type"]
    return entries | dict.fromkeys(_NEW_IN_2.get(name, ())) | {"type": tags.get(name, name)}


def _with_recovery(entries: Json) -> Json:
    return {"recovery": None} | entries if entries["type"] == "struck-index-option" else entries


def _record(search: Json, point: list[float]) -> Json:
    """The record of a search, which up to format 3 was a nest of objects."""
    record: Json = {"slack_maturities": [], "slack_costs": [], "slack_shares": None}
    record |= {"regularisation": 5e-5, "relaxations": 0.0, "lifted": False, "point": point}
    if search["type"] == "lifted-search":
        record["lifted"], search = True, search["surface"]
    if search["type"] == "bespoke-search":
        parent = search["parent"]
        first = len(point) - len(search["children"]) + len(parent["pools"])
        record |= {key: search[key] for key in ("children", "owners", "flat")}
        record |= {"groups": parent["pools"], "group_knots": parent["knots"]}
        record["point"], record["tilts"], search = point[:first], point[first:], parent["surface"]
    if search["type"] == "loose-search":
        record |= {"regularisation": search["weight"], "relaxations": search["rounds"]}
        record |= {"slack_maturities": search["maturities"], "slack_costs": search["costs"]}
        record["slack_shares"], search = search["misses"] or None, search["surface"]
    if search["type"] == "names-search":
        search = {"free": [], "centre": []} | (search["others"] or {}) | search
    kind = _KINDS_IN_3.get(search["type"], "parameters")
    return {"kind": kind} | {key: search.get(key) for key in KINDS[kind][1]} | record
