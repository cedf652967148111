"""The pattern of a function's Jacobian, for those who want to see it or to keep it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.budget import Budget
from cpsolve._core.run import open_model
from cpsolve._derivatives.differences import Differences, points_nearby
from cpsolve._derivatives.structure import FEWEST_VARIABLES, Findings, Structure, unconfirmed
from cpsolve._model.build import BuildOptions
from cpsolve._problems.equation import Equation
from cpsolve._problems.named import in_one_vector

NEARBY = 1e-2  # of each variable's size, or of 1: the distance to the two other points


def sparsity(fun: Callable[..., Any], x0: Any, *, args: Any = (), bounds: Any = None) -> Any:
    """Find where a function's Jacobian can be nonzero, from values of the function alone.

    A solve does this by itself, and mends the pattern as it goes. A pattern that you pass as
    `jac_sparsity` spares it the search, but is taken on trust. So pass one only if the function has
    no branches that depend on x.

    Parameters
    ----------
    fun, args, bounds
        As for an `Equation`. `fun` is called only within the bounds.
    x0
        The pattern is that at x0 and at two points close to it.

    Returns
    -------
    scipy.sparse.csr_array or None
        Ones where the Jacobian has entries, or None if it is dense or has a dense row.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import sparsity
    >>> sparsity(lambda x: x**3 + x - np.roll(x, 1), np.zeros(1000)).nnz
    2000
    """
    problem, start = in_one_vector(Equation(fun, args=args, bounds=bounds), x0)
    with np.errstate(all="ignore"):
        model, x = open_model(problem, start, BuildOptions(Budget()))
        box, found = model.box, None
        structure = Structure(
            model.fun,
            box,
            lambda colouring: unconfirmed(
                partial(Differences("2-point", box, colouring), model.fun)
            ),
            Findings(),
        )
        lengths = NEARBY * np.maximum(np.abs(x), 1)
        for point, f in (*points_nearby(model.fun, box, x, lengths), (x, model.fun(x))):
            if not np.isfinite(f).all():
                continue
            small = x.size < FEWEST_VARIABLES
            matrix = model.function.jacobian(point, f) if small else structure.jacobian(point, f)
            if matrix is None:
                return None
            entries = sp.csr_array(matrix != 0)
            found = entries if found is None else found + entries
    if found is None:
        raise ValueError("the function is not finite at x0")
    return None if found.nnz == np.prod(found.shape) else found.astype(float)
