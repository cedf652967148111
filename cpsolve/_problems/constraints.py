"""SciPy's constraint objects, checked."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector
from cpsolve._base.inputs import as_matrix, as_vector, require_callable, require_finite
from cpsolve._numerics.sets.box import Box
from cpsolve._numerics.sets.polyhedron import Polyhedron


class ConstraintRows(NamedTuple):
    """A constraint of `size` entries, as conditions ``signs * (c(x)[places] - limits) <= 0``."""

    name: str
    size: int
    places: Indices
    signs: Vector
    limits: Vector
    equality: Mask

    def signed(self, multipliers: Vector) -> Vector:
        """One multiplier for each of the user's entries: positive at `ub`, negative at `lb`."""
        return np.bincount(self.places, self.signs * multipliers, self.size).astype(float)

    def unsigned(self, signed: Vector) -> Vector:
        """The inverse of `signed`. A sign that no limit allows gives zero."""
        multipliers = self.signs * signed[self.places]
        return np.where(self.equality, multipliers, np.maximum(multipliers, 0))


def with_args(function: Any, args: tuple[Any, ...]) -> Any:
    """A function with these arguments after its others. Anything else is returned as it is."""
    return _Bound(function, args) if args and callable(function) else function


class _Bound(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self.function

    def __call__(self, *given: Any) -> Any:
        return self.function(*given, *self.args)


class Constraint:
    """``lower <= c(x) <= upper``, where c is `matrix` times x, or `fun`."""

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        self.matrix: Matrix = None
        if isinstance(given, LinearConstraint):
            self.matrix = as_matrix(given.A, f"{name}.A", copy=True)
            require_finite(self.matrix, f"{name}.A")
        elif isinstance(given, NonlinearConstraint):
            require_callable(given.fun, f"{name}.fun")
            self.fun, self.jac = given.fun, given.jac
            self.hess = given.hess if callable(given.hess) else None
        else:
            raise TypeError(
                f"{name} must be a LinearConstraint or a NonlinearConstraint, got {given!r:.60}"
            )
        self._lower, self._upper = (
            as_vector(given.lb, f"{name}.lb"),
            as_vector(given.ub, f"{name}.ub"),
        )
        self.limits(max(self._lower.size, self._upper.size))

    def renamed(self, name: str) -> "Constraint":
        twin = copy(self)
        twin.name = name
        return twin

    def with_args(self, args: tuple[Any, ...]) -> "Constraint":
        if self.matrix is not None or not args:
            return self
        twin = copy(self)
        twin.fun, twin.jac, twin.hess = (
            with_args(f, args) for f in (self.fun, self.jac, self.hess)
        )
        return twin

    def rows(self, size: int) -> ConstraintRows:
        """One condition for each finite limit, and one for both limits of an equality."""
        lower, upper = self.limits(size)
        above = np.flatnonzero(np.isfinite(upper))
        below = np.flatnonzero(np.isfinite(lower) & (lower < upper))
        places, signs = np.r_[above, below], np.repeat([1.0, -1.0], [above.size, below.size])
        limits = np.r_[upper[above], lower[below]]
        return ConstraintRows(self.name, size, places, signs, limits, (lower == upper)[places])

    def limits(self, rows: int) -> tuple[Vector, Vector]:
        """`lower` and `upper` for a function with so many rows."""
        if not {self._lower.size, self._upper.size} <= {1, rows}:
            raise ValueError(f"the limits of {self.name} must be scalars or have {rows} entries")
        lower, upper = np.resize(self._lower, rows), np.resize(self._upper, rows)
        if (row := Box(lower, upper).first_empty()) >= 0:
            raise ValueError(
                f"row {row} of {self.name} cannot be met: lb = {lower[row]:g}, ub = {upper[row]:g}"
            )
        return lower, upper

    def require_width(self, size: int) -> None:
        if self.matrix is not None and self.matrix.shape[1] != size:
            raise ValueError(
                f"{self.name}.A must have {size} columns, one for each variable, "
                f"but it has {self.matrix.shape[1]}"
            )


def checked_constraints(given: Any, name: str) -> list[Constraint]:
    """A list, from one constraint or several."""
    if given is None:
        return []
    if not isinstance(given, list | tuple):
        given = [given]
    return [Constraint(item, f"{name}[{index}]") for index, item in enumerate(given)]


def needs_only_jax(constraints: list[Constraint]) -> bool:
    """Whether none brings derivatives of its own, which JAX might not be able to trace."""
    return not any(c.matrix is None and callable(c.jac) for c in constraints)


def width_of(constraints: list[Constraint]) -> int | None:
    """The number of variables, if a linear constraint tells it."""
    return next((c.matrix.shape[1] for c in constraints if c.matrix is not None), None)


def as_polyhedron(constraints: list[Constraint], size: int) -> Polyhedron:
    for constraint in constraints:
        constraint.require_width(size)
    lower, upper = zip(*(c.limits(c.matrix.shape[0]) for c in constraints), strict=True)
    matrix = sp.vstack([sp.csr_array(c.matrix) for c in constraints], format="csr")
    return Polyhedron(matrix, np.concatenate(lower), np.concatenate(upper))
