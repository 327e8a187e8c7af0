"""Simulating any model that has paths."""

from functools import partial

import jax
from jaxtyping import Array, PRNGKeyArray

from lijax.models.base import AbstractModel, checked_model
from lijax.models.capabilities import Simulable
from lijax.models.paths import MOST_ROUNDS, Paths, checked_key
from lijax.numerics.checks import POSITIVE, Numbers, checked, checked_times, solved, whole
from lijax.numerics.sweep import in_any_order

_FAILED = (
    "the model could not be simulated: its rates are negative or not finite, or a path needs over "
    f"{MOST_ROUNDS:,} steps and events between two times. Check its parameters, and the step"
)


def simulate(
    model: AbstractModel,
    times: Numbers,
    key: PRNGKeyArray,
    paths: int = 10_000,
    step: Numbers = 1 / 64,
) -> Paths:
    """Draws paths of a model. `jit`, `vmap`, `grad` and `jacfwd` work through it.

    Args:
        model: What to simulate.
        times: When to observe it, in years from today and in any order.
        key: The source of randomness, such as `jax.random.key(0)`.
        paths: How many to draw.
        step: The longest time step, in years. A model that is simulated exactly ignores it.

    Returns:
        The default count, the loss and the model's factors on each path at each time.

    Examples:
        >>> model = lj.Poisson(lj.Pool(names=125, recovery=0.4), rate=1.0)
        >>> paths = lj.simulate(model, [1.0, 5.0], jax.random.key(0))
        >>> round(float(paths.defaults[:, 1].mean()))
        5
    """
    checked_model(model).require(Simulable, "a simulation")
    times, step = checked_times(times), checked("step", step, POSITIVE, ndim=0)
    result = _simulate(model, times, checked_key(key), whole("paths", paths, least=1), step)
    solved(result.weight, _FAILED)
    return result


@partial(jax.jit, static_argnames="count")
def _simulate(model: Simulable, times: Array, key: Array, count: int, step: Array) -> Paths:
    def swapped(paths: Paths) -> Paths:
        return jax.tree.map(lambda x: x.swapaxes(0, 1) if x.ndim > 1 else x, paths)

    return swapped(in_any_order(lambda t: swapped(model.paths(key, t, count, step)), 0.0, times))
