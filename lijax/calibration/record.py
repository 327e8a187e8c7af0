"""How a fit was found, as a record of plain values and public objects, which a file can hold.

The manual's page on saved fits describes each key.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from lijax.calibration.bespoke.parameterisation import Bespoke, Parent
from lijax.calibration.bespoke.targets import GroupTargets, compiled_measure
from lijax.calibration.fit import Fit
from lijax.calibration.parameters import Parameters
from lijax.calibration.problem import Problem, compiled_model
from lijax.calibration.slack import Slack
from lijax.calibration.surface.correction import Correction
from lijax.calibration.surface.prior import Prior
from lijax.calibration.targets import compiled_errors
from lijax.errors import InputError, one_of, warn
from lijax.products.quotes import BASIS_POINT

# Each kind of parameterisation, and the keys that it is made from.
KINDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "prior": (
        Prior,
        ("pool", "maturities", "times", "knots", "level", "stiffness", "assumed", "term"),
    ),
    "correction": (Correction, ("pool", "times", "knots", "prior", "cap")),
    "parameters": (Parameters, ("start", "free", "centre", "buckets")),
}
# The keys that hold words or whole numbers, and not arrays.
DISCRETE = ("kind", "knots", "free", "group_knots", "owners")
_SLACK = ("slack_maturities", "slack_costs", "slack_shares")
_BESPOKE = ("children", "owners", "flat", "tilts")
# Far above what another machine or release changes, and far below any edit that moves a price.
_SAME_MODEL, _SAME_ERROR = 1e-6, 0.01 * BASIS_POINT
_REMEDY = "To change a recovery, a curve or a quote, calibrate again"


def record_of(fit: Fit) -> dict[str, Any] | None:
    """The record; None for a fit that no search found."""
    if (problem := fit._problem) is None:
        return None
    own, bespoke = problem.parameterisation, {}
    if fit.children:
        bespoke = {"groups": own.pools, "group_knots": own.knots}
        bespoke |= {key: getattr(problem.lift, key) for key in _BESPOKE}
        own = own.surface
    kind = next(kind for kind, (cls, _) in KINDS.items() if isinstance(own, cls))
    slack = (problem.slack.maturities, problem.slack.costs, problem.slack.shares)
    return {
        "kind": kind,
        **{key: getattr(own, key) for key in KINDS[kind][1]},
        **dict(zip(_SLACK, slack, strict=True)),
        "regularisation": problem.regularisation,
        "relaxations": problem.relaxations,
        "lifted": problem.lift is not None and not fit.children,
        **bespoke,
        "point": fit._point,
    }


def with_record(fit: Fit, record: Mapping[str, Any]) -> Fit:
    """The fit with the problem and the point that a record describes."""
    one_of("its kind", record["kind"], tuple(KINDS))
    cls, keys = KINDS[record["kind"]]
    own = cls(*(record[key] for key in keys))
    if "children" in record:
        own = Parent(own, record["groups"], record["group_knots"])
        lift = Bespoke(*(record[key] for key in _BESPOKE))
        targets = GroupTargets.of(lift, fit.quotes)
    else:
        targets, lift = fit.targets(), fit.model if record["lifted"] else None
    keys = (*_SLACK, "regularisation", "relaxations")
    *slack, regularisation, relaxations = jax.device_get([record[key] for key in keys])
    problem = Problem(own, targets, fit.curve, Slack(*slack), regularisation, relaxations, lift)
    if np.shape(record["point"]) != problem.origin().shape:
        raise InputError(f"its point has the wrong number of coordinates. {_REMEDY}")
    return dataclasses.replace(fit, _problem=problem, _point=record["point"])


def check_integrity(fit: Fit, trusts_errors: bool) -> None:
    """Refuses a fit whose record does not lead to its model, or whose model has other errors.

    Prices come from the model, and refits from the record, so such a fit would contradict itself.
    Where the saved errors are not to be trusted, wrong ones give only a warning.
    """
    (problem, point), model = fit.solution(), fit.model
    try:
        jax.eval_shape(Problem.residuals, problem, point)
    except (TypeError, ValueError):
        raise InputError(f"the parts of its calibration do not fit together. {_REMEDY}") from None
    if fit.children:
        errors = compiled_measure(problem, point)[0][: len(fit.quotes)]
        errors -= problem.targets.values[: len(fit.quotes)]
    else:
        errors = compiled_errors(problem.targets, model, fit.curve)
        if problem.lift is not None:
            problem, model = problem.changed(lift=None), problem.lift.base_surface()
    pairs = zip(*map(jax.tree.leaves, (compiled_model(problem, point), model)), strict=True)
    if not all(np.allclose(a, b, rtol=_SAME_MODEL, atol=1e-12) for a, b in pairs):
        raise InputError(f"its model is not the one that its search found. {_REMEDY}")
    if not np.abs(np.asarray(errors) - np.asarray(fit.errors)).max() <= _SAME_ERROR:
        fault = "on its curve, its model does not give its quotes the errors that were saved"
        if trusts_errors:
            raise InputError(f"{fault}. {_REMEDY}")
        warn(f"this fit may have been edited: {fault}. {_REMEDY}")
