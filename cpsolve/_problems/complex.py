"""An equation in complex unknowns, as one in their real and imaginary parts.

The parts are separate variables, so the function need not be analytic. A `jac` that the user gives
is the complex derivative, which only an analytic function has.
"""

from copy import copy
from functools import wraps
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_complex
from cpsolve._base.labels import Labels, agreed_labels
from cpsolve._derivatives.kept import Kept
from cpsolve._problems.definition import Definition
from cpsolve._problems.equation import Equation
from cpsolve._problems.problem import LazyNames

WEIGHT = 2.0  # on the rows, so that two parts within the tolerance have a modulus within it
_ROTATION = np.array([[0.0, -1.0], [1.0, 0.0]])
_VALUE, _JACOBIAN = "the value of fun", "the Jacobian of fun"


def is_complex(x0: Any) -> bool:
    """Whether a start, or a result that serves as one, holds complex numbers."""
    if type(x0) is np.ndarray:
        return x0.dtype.kind == "c"
    try:
        return np.iscomplexobj(x0.get("x") if isinstance(x0, OptimizeResult) else x0)
    except ValueError:  # it is no array at all, which has a message of its own
        return False


def in_parts(values: Any, name: str, size: int | None = None) -> Vector:
    """A new real vector, from numbers or a result. One number stands for `size` of them."""
    array = as_complex(values.x if isinstance(values, OptimizeResult) else values, name)
    if size is not None and array.ndim and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but it has {array.size}")
    return (array.repeat(size) if size and not array.ndim else array.flatten()).view(float)


def _real_matrix(given: Any) -> Matrix:
    matrix = given if sp.issparse(given) else np.atleast_2d(as_complex(given, _JACOBIAN))
    product = sp.kron if sp.issparse(given) else np.kron
    return product(matrix.real, np.eye(2)) + product(matrix.imag, _ROTATION)


class InRealParts:
    """`problem` and `start` are real, and `dressed` makes an answer complex again."""

    def __init__(self, problem: Any, x0: Any, name: str = "x0") -> None:
        if type(problem) is not Equation:
            raise TypeError("x0 must be real, unless the problem is an Equation")
        problem._take_edits()
        lb, ub, size = problem._bounds()
        if problem._polyhedron or problem._pieces or problem._fixed or np.isfinite([lb, ub]).any():
            raise ValueError("complex unknowns take no bounds, fixed values, constraints or pieces")
        self.start = in_parts(x0, name, size)
        self.problem = real = copy(problem)
        real.lb, real.ub, real.size, real._index = lb[:1], ub[:1], None, None
        real._definition = _definition(problem._definition, problem._labels_with(x0))
        self._names = problem.names
        if (names := problem.names) is not None:
            real.names = LazyNames(
                2 * len(names), lambda k: f"{('Re', 'Im')[k % 2]} {names[k // 2]}"
            )

    def dressed(self, result: Any) -> Any:
        """The same result, with complex `x` and `fun`."""
        result["x"], result["fun"] = result["x"].view(complex), result["fun"].view(complex) / WEIGHT
        if "message" in result:
            before, after = result["residual"], np.abs(result["fun"]).max()
            result["message"] = result["message"].replace(f"{before:.1e}", f"{after:.1e}", 1)
        result["residual"] = float(np.abs(result["fun"]).max())
        if "names" in result:
            result["names"] = self._names
        return result


def _definition(given: Definition, columns: Labels | None) -> Definition:
    if given.jac == "cs":
        raise ValueError("jac='cs' needs real unknowns")

    rows: Labels | None = None

    def real_value(value: Any) -> Vector:
        nonlocal rows
        rows = agreed_labels(rows, value, _VALUE)
        return WEIGHT * in_parts(value, _VALUE)

    def real_slopes(matrix: Any) -> Matrix:
        agreed_labels(rows, matrix, f"the rows of {_JACOBIAN}")
        agreed_labels(columns, matrix, f"the columns of {_JACOBIAN}", -1)
        return WEIGHT * _real_matrix(matrix)

    @wraps(given.fun)
    def fun(x: Vector, *args: Any) -> Any:
        parts = x.astype(complex)  # which JAX's strict mode would not do by itself
        value = given.fun(parts[::2] + 1j * parts[1::2], *args)
        if given.jac is True:
            if not isinstance(value, tuple | list) or len(value) != 2:
                raise TypeError("with jac=True, fun must return a pair: the value and the Jacobian")
            return real_value(value[0]), real_slopes(value[1])
        if given.jac != "jax" and isinstance(x, np.ndarray):
            return real_value(value)
        library = x.__array_namespace__()
        value = library.asarray(value).ravel()
        return WEIGHT * library.stack([value.real, value.imag], axis=1).ravel()

    def jac(x: Vector, *args: Any) -> Matrix:
        return real_slopes(given.jac(x.view(complex), *args))

    pattern = given.colouring and sp.kron(given.colouring.pattern(), np.ones((2, 2)))
    kept = given.kept and given.kept.once("complex", Kept)
    slopes = jac if callable(given.jac) else given.jac
    return Definition(fun, slopes, given.args, pattern, given.relative_step, kept)
