"""Solving a model's equations by `diffrax.diffeqsolve`, in place of the tuned loops."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import lazy_loader
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree, Scalar

from lijax.errors import InputError
from lijax.numerics.checks import POSITIVE, checked, is_traced, whole
from lijax.numerics.linalg import never_batched
from lijax.numerics.uniformization import AbstractGenerator, exponential, kolmogorov

# diffrax takes most of a second to import, which a command that never asks for an ODE is spared.
if TYPE_CHECKING:
    import diffrax
else:
    diffrax = lazy_loader.load("diffrax")

# The right side of y' = field(t, y, args).
Field = Callable[[Any, PyTree, PyTree], PyTree]

_FIXED_STEP = 1 / 128
_PID = "PIDController(rtol=1e-8, atol=1e-10)"
# The method in force while a model is traced. JAX keys all its caches on this, so that compiled
# code is never shared between two methods.
_METHOD = jax.make_user_context(None)


@final
@jax.tree_util.register_static
class ODE:
    """Asks for a model's differential equations to be solved by `diffrax.diffeqsolve`.

    Give it as the `method` of `price`, `default_distribution`, `backward_values` or `calibrate`.
    The solve restarts at each date and at each jump in the model's coefficients, so it needs no
    `jump_ts`. One that fails raises `SolveError`, or under a JAX transformation gives NaN. The
    settings are compiled in, so other settings compile again.

    Args:
        solver: A diffrax solver, explicit or implicit; by default `diffrax.Tsit5()`.
        stepsize_controller: By default `diffrax.PIDController(rtol=1e-8, atol=1e-10)`, or constant
            steps for a solver that does not estimate its error.
        adjoint: By default `diffrax.DirectAdjoint()`, which has both modes of differentiation.
            `diffrax.RecursiveCheckpointAdjoint()` is quicker for `grad` alone.
        max_steps: The most steps from one restart to the next.
        dt0: The first step, in years. By default an adaptive controller chooses it, constant steps
            are 1/128 of a year, and `Uniformization` takes one step from restart to restart.
    """

    def __init__(
        self,
        solver: diffrax.AbstractSolver | None = None,
        stepsize_controller: diffrax.AbstractStepSizeController | None = None,
        adjoint: diffrax.AbstractAdjoint | None = None,
        max_steps: int = 4096,
        dt0: float | None = None,
    ) -> None:
        from lijax.numerics.solver import Uniformization

        solver = diffrax.Tsit5() if solver is None else solver
        adjoint = diffrax.DirectAdjoint() if adjoint is None else adjoint
        if stepsize_controller is None and isinstance(solver, diffrax.AbstractAdaptiveSolver):
            stepsize_controller = diffrax.PIDController(rtol=1e-8, atol=1e-10)
        controller = stepsize_controller or diffrax.ConstantStepSize()
        for name, given, kind, example in (
            ("solver", solver, diffrax.AbstractSolver, "Tsit5()"),
            ("stepsize_controller", controller, diffrax.AbstractStepSizeController, _PID),
            ("adjoint", adjoint, diffrax.AbstractAdjoint, "DirectAdjoint()"),
        ):
            if not isinstance(given, kind):
                raise InputError(f"{name} must be like diffrax.{example}, but is {given!r}")
        adapts = isinstance(controller, diffrax.AbstractAdaptiveStepSizeController)
        if adapts and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
            raise InputError(
                f"{type(solver).__name__} does not estimate its error, so it needs constant steps: "
                "leave out the stepsize_controller"
            )
        if is_traced((solver, controller, adjoint, dt0)):
            raise InputError("the settings of an ODE are compiled in, so give plain numbers")
        if dt0 is not None:
            dt0 = float(checked("dt0", dt0, POSITIVE, ndim=0))
        elif not adapts and not isinstance(solver, Uniformization):
            dt0 = _FIXED_STEP
        self._settings = (solver, controller, adjoint, whole("max_steps", max_steps, 1), dt0)
        leaves, tree = jax.tree.flatten(self._settings)
        self._key = (tree, *(np.asarray(x).tobytes() if eqx.is_array(x) else x for x in leaves))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ODE) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"ODE({', '.join(eqx.tree_pformat(x, width=999) for x in self._settings)})"

    def is_implicit(self) -> bool:
        """Whether each step solves a system of equations."""
        return isinstance(self._settings[0], diffrax.AbstractImplicitSolver)

    def reverses(self, preferred: bool) -> bool:
        """Whether to differentiate in reverse mode: as preferred, if the adjoint has both."""
        adjoint = self._settings[2]
        both = isinstance(adjoint, diffrax.DirectAdjoint)
        return preferred if both else not isinstance(adjoint, diffrax.ForwardMode)

    def solve(self, field: Field, state: PyTree, args: PyTree, length: Scalar) -> PyTree:
        """The state after following the field from time 0 to `length`; NaN if the solve fails."""

        def solved(state: PyTree, rest: tuple[PyTree, Scalar]) -> PyTree:
            return self._solved(field, state, *rest)

        solve = never_batched(solved, not self.reverses(False)) if self.is_implicit() else solved
        return solve(state, (args, length))

    def _solved(self, field: Field, state: PyTree, args: PyTree, length: Scalar) -> PyTree:
        from lijax.numerics.solver import Uniformization

        solver, controller, adjoint, max_steps, dt0 = self._settings
        # A derivative in the length goes through a stretch of the equation, which every adjoint
        # can follow. A state that has failed already is not worth a solve.
        end = lax.stop_gradient(jnp.asarray(length, dtype=float))
        stretch = jnp.where(end > 0, length / jnp.where(end > 0, end, 1.0), 1.0)
        alive = jnp.array([jnp.isfinite(y).all() for y in jax.tree.leaves(state)]).all()
        if field is kolmogorov:
            stretched, stretched_args = field, args.scaled(stretch)
        elif isinstance(solver, Uniformization):
            raise InputError(
                "Uniformization solves only a chain whose rates are constant between dates; "
                "for this model give a solver such as diffrax.Tsit5()"
            )
        else:
            stretched, stretched_args = eqx.Partial(_stretched, field), (args, stretch)
        if dt0 is None and isinstance(solver, Uniformization):
            dt0 = jnp.where(end > 0, end, 1.0)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(stretched),
            solver,
            0.0,
            jnp.where(alive, end, 0.0),
            dt0,
            state,
            stretched_args,
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=max_steps,
            throw=False,
        )
        valid = jnp.where(solution.result == diffrax.RESULTS.successful, 1.0, jnp.nan)
        instant = jnp.where(end == 0, length, 0.0)  # zero, but with an empty interval's derivative
        return jax.tree.map(
            lambda ends, change: valid * (ends[0] + instant * change),
            solution.ys,
            field(0.0, state, args),
        )


def _stretched(field: Field, time: Any, state: PyTree, args: Any) -> PyTree:
    args, stretch = args
    return jax.tree.map(lambda change: stretch * change, field(stretch * time, state, args))


def solving_by(method: ODE | None) -> AbstractContextManager:
    """Within this, every equation that is traced is solved by the method, if there is one."""
    if method is not None and not isinstance(method, ODE):
        raise InputError(f"method must be like ODE(diffrax.Tsit5()), but is {method!r}")
    return nullcontext() if method is None else _METHOD(method)


def chosen_method() -> ODE | None:
    """The method that `solving_by` has put in force."""
    return _METHOD.value


def propagate(generator: AbstractGenerator, state: Array, length: Float[Array, ""]) -> Array:
    """Solves the Kolmogorov system y' = generator(y) over `length`; NaN if that fails."""
    method = chosen_method()
    if method is None:
        return exponential(generator, state, length)
    return method.solve(kolmogorov, state, generator, length)


def failure(problem: str, method: Any) -> str:
    """What to say of a failed solve: the model's `problem`, or else the method's."""
    if not isinstance(method, ODE):
        return problem
    return (
        f"diffeqsolve failed, or was too inaccurate to give probabilities, with {method}. Raise "
        f"max_steps, or change the solver or its tolerances; otherwise {problem}"
    )
