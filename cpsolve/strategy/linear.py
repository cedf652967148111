"""How a direction's matrix reaches a linear solver: with options, and behind a guard."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_vector
from cpsolve._base.operators import is_operator
from cpsolve._numerics.linalg.factor import Factor, safe_for_superlu, singular


class SolveOptions(NamedTuple):
    """What a direction asks of the linear solver, for one matrix.

    Attributes
    ----------
    accuracy
        The relative residual that it can do with.
    insist
        False if it would rather regularize its matrix than wait for a costlier solver.

    Examples
    --------
    >>> SolveOptions(accuracy=1e-3)
    SolveOptions(accuracy=0.001, insist=True)
    """

    accuracy: float = 1e-12
    insist: bool = True


class Factorize(Protocol):
    """A linear solver that has been started."""

    def __call__(self, matrix: Matrix, options: SolveOptions | None = None, /) -> Factor: ...


def with_options(system: Any, factorize: Callable[[Matrix, SolveOptions], Factor]) -> Factorize:
    """Let a solver that `takes_options` be called with the matrix alone, as one that wraps it may.

    It then gets the options that the wrapper was called for.

    Parameters
    ----------
    system
        The system of this run.
    factorize
        It takes a matrix and `SolveOptions`.

    Returns
    -------
    callable

    Examples
    --------
    >>> from cpsolve import NCP
    >>> from cpsolve.testing import make_system
    >>> system = make_system(NCP(lambda x: x**2 - 4), [1])
    >>> with_options(system, lambda matrix, options: options.accuracy)(None)
    1e-12
    """

    def call(matrix: Matrix, options: SolveOptions | None = None) -> Factor:
        return factorize(matrix, options or SolveOptions(system.accuracy, system.insist))

    return call


def start_linear_solver(solver: Any, system: Any) -> Factorize:
    """Start a linear solver. What is returned takes a matrix, and optionally `SolveOptions`.

    The solver's own callable gets the options as a second argument if its attribute
    `takes_options` is true. Otherwise it finds them as ``system.accuracy`` and ``system.insist``.

    Unless its attribute `guards_itself` is true, it gets copies, and never a matrix that is not
    finite or is structurally singular. Its library's complaint about a singular matrix becomes a
    `Stall`. So a plain wrapper of a library, such as one of `splu`, is safe to use.

    Parameters
    ----------
    solver
        A linear solver.
    system
        The system of this run.

    Returns
    -------
    callable

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.linear_solvers import Dense
    >>> from cpsolve import NCP
    >>> from cpsolve.testing import make_system
    >>> system = make_system(NCP(lambda x: x**2 - 4), [1])
    >>> start_linear_solver(Dense(), system)(np.array([[2.0]])).solve(np.ones(1)).round(6)
    array([0.5])
    """
    factorize = own = solver.start(system)
    if not getattr(solver, "takes_options", False):

        def factorize(matrix: Matrix, options: SolveOptions | None = None) -> Factor:
            if options is not None:
                system.accuracy, system.insist = options
            return own(matrix)

    if getattr(solver, "guards_itself", False):
        return factorize

    def careful(matrix: Matrix, options: SolveOptions | None = None) -> Factor:
        system.model.budget.check_time()
        if not is_operator(matrix):
            plain = isinstance(matrix, np.ndarray) and matrix.diagonal().all()
            if not (plain and np.isfinite(matrix).all()):
                safe_for_superlu(matrix, system.model.budget)
            matrix = matrix.copy()
        return _Careful(_or_stall(factorize, matrix, options))

    return careful


def _or_stall(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        if isinstance(error, RuntimeError) and "singular" not in str(error).lower():
            raise
        raise singular() from error


class _Careful:
    def __init__(self, factor: Any) -> None:
        if not callable(getattr(factor, "solve", None)):
            raise TypeError(
                f"a linear solver must return an object with `solve`, got {factor!r:.60}"
            )
        self._factor = factor

    def solve(self, rhs: Vector) -> Vector:
        solution = _or_stall(self._factor.solve, rhs.copy())
        return as_vector(solution, "the answer of the linear solver", rhs.size)
