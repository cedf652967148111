"""The presolve as a part that can be used and tested alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen

from cpsolve._base.arrays import Indices, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._model.presolve.blocks import triangular_blocks
from cpsolve._model.presolve.views import presolved
from cpsolve._problems.mcp import LCP, MCP


@frozen(eq=False)
class Presolved:
    """What `presolve` makes of a problem.

    Attributes
    ----------
    problem, x0
        The smaller problem, and the start in its variables.
    restore
        ``restore(y)`` is the point of the original problem that its point y stands for.
    blocks
        Groups of its variables, whose rows depend only on their own group and on earlier ones.

    Examples
    --------
    >>> from cpsolve import LCP, presolve, solve
    >>> smaller = presolve(LCP([[1, 0, 0], [1, 2, 1], [0, 1, 2]], [-1, -5, -5], lb=-9))
    >>> smaller.restore(solve(smaller.problem, smaller.x0).x).round(6)
    array([1., 1., 2.])
    """

    problem: LCP | MCP
    x0: Vector
    restore: Callable[[Any], Vector] = field(repr=False)
    blocks: list[Indices] = field(repr=False)


def presolve(problem: LCP | MCP, x0: Any = None) -> Presolved:
    """Equilibrate a problem, and give each free variable's row the sign that is most monotone.

    An `LCP` also loses its fixed variables, and those that empty or singleton rows determine. A
    nonlinear problem is judged by its Jacobian at x0. `auto` does all this where it helps.

    Parameters
    ----------
    problem, x0
        An `LCP` or an `MCP`, and a start as for `solve`.

    Returns
    -------
    Presolved

    Examples
    --------
    >>> from cpsolve import LCP, presolve, solve
    >>> reduced = presolve(LCP([[2, 1, 0], [1, 2, 1], [0, 0, 4]], [-3, -4, -4]))
    >>> reduced.problem.size, reduced.restore(solve(reduced.problem).x).round(6)
    (2, array([1., 1., 1.]))
    """
    if not isinstance(problem, LCP | MCP):
        raise TypeError(f"problem must be an LCP, NCP or MCP, got {problem!r:.60}")
    with np.errstate(all="ignore"):
        model, x = open_model(problem, x0, BuildOptions(Budget()))
        try:
            view = presolved(model, x, f := model.fun(x))
            start, f = view.adopt(x, f)
            matrix = view.jac(start, f)
        except Stall:
            raise ValueError("the Jacobian is not finite at x0") from None

    def point(y: Any) -> tuple[Vector, Vector]:
        y = as_vector(y, "y", start.size)
        return y, view.fun(y)

    lb, ub = view.box.lb, view.box.ub
    smaller = (
        LCP(*view.affine, lb, ub)
        if view.affine
        else MCP(view.fun, lb, ub, jac=lambda y: view.function.jacobian(*point(y)))
    )
    blocks = [np.arange(start.size)] if is_operator(matrix) else triangular_blocks(matrix)
    return Presolved(smaller, start, lambda y: view.restore(*point(y))[0].copy(), blocks)
