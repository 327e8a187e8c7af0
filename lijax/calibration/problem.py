"""What a fit minimises: its targets, a parameterisation of the model, and a penalty."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self, final

import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.slack import Slack
from lijax.market.curve import DiscountCurve
from lijax.market.pool import with_more_recovery
from lijax.models.base import AbstractModel
from lijax.numerics.checks import is_traced, replaced
from lijax.numerics.derivatives import reverse_first
from lijax.numerics.eager import block_diagonal
from lijax.numerics.least_squares import LeastSquares, Matrix, Minimum, Vector
from lijax.numerics.modules import FastModule
from lijax.numerics.ode import chosen_method
from lijax.numerics.programs import Program

Point = Float[Array, " coordinate"]
# This leaves consistent quotes about 0.001 bp off.
LEAST_REGULARISATION = 5e-5


class AbstractParameterisation(FastModule):
    """A map from every real vector to a valid model, so that a search needs no constraints."""

    # Whether it has so many coordinates that it can meet any consistent quotes.
    is_surface: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of coordinates. They are all 0 at the first guess."""

    @abc.abstractmethod
    def model(self, point: Point) -> AbstractModel:
        """The model at a point."""

    @abc.abstractmethod
    def penalty(self) -> Matrix:
        """The matrix P of the penalty x' P x, which picks one model where many fit."""


@final
class Problem(FastModule):
    """Least squares on the errors of a model against its targets, with a penalty.

    A point is the parameterisation's coordinates, followed by the slack's.

    Attributes:
        parameterisation: The models to choose from.
        targets: The quotes as arrays.
        curve: The discount curve.
        slack: How far each index may be from the sum of its tranches.
        regularisation: The weight on the penalty where the quotes are met.
        relaxations: How often changes in the timing of defaults have been made cheaper.
        lift: What builds the final model on the one that is fitted, by its `from_surface`; or None.
            It changes the price of no quote.
    """

    parameterisation: Any
    targets: Any
    curve: DiscountCurve
    slack: Slack = dataclasses.field(default_factory=Slack.none)
    regularisation: Any = dataclasses.field(default_factory=partial(np.array, LEAST_REGULARISATION))
    relaxations: Any = dataclasses.field(default_factory=partial(np.zeros, ()))
    lift: Any = None

    @property
    def is_surface(self) -> bool:
        """Whether it has so many coordinates that it can meet any consistent quotes."""
        return self.parameterisation.is_surface

    def origin(self) -> Vector:
        """The point of the first guess."""
        return np.zeros(self.parameterisation.size + self.slack.size)

    def changed(self, **fields: Any) -> Self:
        """The problem with other values in these fields."""
        return dataclasses.replace(self, **fields)

    def shifted(self, quotes: Any = 0.0, rates: Any = 0.0, recovery: Any = 0.0) -> Self:
        """The problem with the quotes, the zero rates and every recovery moved.

        The bids and asks are left, since a search needs only their widths.
        """
        return self.changed(
            parameterisation=with_more_recovery(self.parameterisation, recovery),
            targets=replaced(self.targets, values=self.targets.values + quotes),
            curve=replaced(self.curve, rates=self.curve.rates + rates),
            lift=with_more_recovery(self.lift, recovery),
        )

    def model(self, point: Point) -> Any:
        """The final model at a point."""
        fitted = self._fitted(point)
        return fitted if self.lift is None else self.lift.from_surface(fitted)

    def residuals(self, point: Point) -> Float[Array, " quote"]:
        """The weighted errors at a point, less those that the slack allows."""
        errors = self.targets.errors(self._fitted(point), self.curve)
        return errors * self.targets.weights - self.slack.allowance(point)

    def errors(self, minimum: Minimum) -> Vector:
        """Model less market where a search ended."""
        allowed = self.slack.allowance(minimum.point)
        return (minimum.residuals + allowed) / np.asarray(self.targets.weights)

    def penalty(self) -> Matrix:
        """The matrix of the penalty on a whole point."""
        return block_diagonal(self.parameterisation.penalty(), self.slack.penalty())

    def is_bent(self) -> bool:
        """Whether the timing of defaults has given way enough to be noticed."""
        return bool(self.relaxations >= 3)

    def least_squares(self) -> LeastSquares:
        """The problem as the solver takes it: in NumPy, unless it is traced."""
        quotes, method = self.targets.values.size, chosen_method()
        reverse = self.origin().size > 2 * quotes
        reverse = reverse if method is None else method.reverses(reverse)
        bare = self.changed(lift=None)  # so that lifted models share their surface's programs
        if is_traced(self):
            # On the host, compiling a third program would cost more than it saves.
            pulled = partial(pull_back, bare) if reverse else None
            functions = (partial(_residuals, bare), partial(_with_jacobian, reverse, bare))
            return LeastSquares(quotes, *functions, self.penalty(), self.regularisation, pulled)
        _linearised.prepare(reverse, bare, self.origin())
        _residuals.prepare(bare, self.origin())
        functions = (_on_host(_residuals, bare), _on_host(_linearised, reverse, bare))
        return LeastSquares(quotes, *functions, self.penalty(), float(self.regularisation))

    def _fitted(self, point: Point) -> AbstractModel:
        model = self.parameterisation.model(point[: self.parameterisation.size])
        return self.slack.carried_by(model, point)


def pull_back(problem: Problem, point: Point, vector: Array) -> tuple[Array, Point]:
    """The residuals, and the gradient of their product with a vector."""
    residuals, pull = jax.vjp(problem.residuals, point)
    return residuals, pull(vector)[0]


@partial(jax.jit, static_argnums=0)
def _with_jacobian(reverse: bool, problem: Problem, point: Point) -> tuple[Array, Array]:
    mode = jax.jacrev if reverse else jax.jacfwd
    return mode(lambda point: (problem.residuals(point),) * 2, has_aux=True)(point)[::-1]


@partial(Program, static=(0,))
def _linearised(reverse: bool, problem: Problem, point: Point) -> tuple[Array, Array]:
    """The same for the host, where no further derivative is taken."""
    linearised = partial(_with_jacobian, reverse, problem)
    return reverse_first(linearised, point) if reverse else linearised(point)


def _on_host(program: Program, *arguments: Any) -> Callable[[Vector], Any]:
    return lambda point: jax.tree.map(np.asarray, program(*arguments, point))


_residuals = Program(Problem.residuals)
compiled_model = Program(Problem.model, seldom=True)
