"""The quasi-likelihood and its gradient, against a NumPy filter with central differences."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import Result, measure
from benchmarks.history import NOISE, numpy_filter, synthetic, true_model
from lijax.calibration.estimation import likelihood
from lijax.calibration.parameters import Parameters

STEP = 1e-5


def run() -> Iterator[Result]:
    parameters = Parameters.around(true_model(), ["state"])
    grid, data = likelihood.arrange(synthetic(1_000)[0])
    point = np.zeros(parameters.centre.size + NOISE.size)

    @jax.jit
    def system(point: jax.Array) -> likelihood.System:
        own, rest = jnp.split(point, [parameters.centre.size])
        return likelihood.system(parameters.model(own), NOISE * jnp.exp(rest), grid)

    @jax.jit
    @jax.value_and_grad
    def exact(point: jax.Array, data: likelihood.Data) -> jax.Array:
        return likelihood.log_likelihood(system(point), data)

    # The baseline is lent lijax's compiled Riccati solve, so only its filter is NumPy's.
    def plain(point: np.ndarray) -> float:
        loadings, steps, noise = map(np.asarray, system(point))
        return numpy_filter(
            loadings, steps[np.asarray(data.transition)], noise, np.asarray(data.spreads)
        )

    def differences() -> tuple[float, np.ndarray]:
        rises = [plain(point + move) - plain(point - move) for move in STEP * np.eye(point.size)]
        return plain(point), np.array(rises) / (2 * STEP)

    ours = measure(partial(exact, point, data))
    np.testing.assert_allclose(exact(point, data)[1], differences()[1], rtol=1e-3, atol=0.05)
    task = "Likelihood and gradient, 1,000 days"
    yield Result(task, ours, "NumPy filter, central differences", measure(differences), faster=100)
    # Business days have the same gaps however many there are, so the grid is shared.
    longer = measure(partial(exact, point, likelihood.arrange(synthetic(10_000)[0])[1]))
    yield Result("The same, 10,000 days", longer, "1,000 days", ours, within=10)
