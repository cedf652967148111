"""Complementarity problems."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_jacobian, as_vector, require_finite
from cpsolve._base.labels import Labels, agreed_labels
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._problems.bounds import checked_bounds
from cpsolve._problems.functional import FunctionalProblem
from cpsolve._problems.problem import Problem, checked_names
from cpsolve._problems.statements import Affine, Complementarity


class MCP(FunctionalProblem):
    """Find ``lb <= x <= ub`` complementary to ``fun(x)``.

    ``fun(x)[i]`` must be at least 0 where ``x[i] == lb[i]``, at most 0 where ``x[i] == ub[i]``,
    and 0 in between.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` returns one value for each variable.
    lb, ub
        Scalars or vectors. Infinite entries mean no bound.
    jac
        ``jac(x, *args)``, which returns a dense or sparse matrix or a `LinearOperator`; True if
        `fun` returns value and Jacobian; or "2-point" (the default), "3-point" or "cs" for
        differences; or "numpy" or "jax" for exact derivatives of a function that is written so.
    args
        Further arguments of `fun` and `jac`.
    jac_sparsity
        A matrix that is nonzero where the Jacobian may be. It keeps differences and "jax" sparse.
    names
        One name for each condition, for messages.

    Examples
    --------
    >>> from cpsolve import MCP, solve
    >>> solve(MCP(lambda x: x, lb=1, ub=3), [2]).x
    array([1.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        lb: Any = -np.inf,
        ub: Any = np.inf,
        *,
        jac: Any = None,
        args: Any = (),
        jac_sparsity: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._define(fun, jac, args, jac_sparsity)
        super().__init__(lb, ub, None, names)
        self.names = checked_names(names, self.size)

    @staticmethod
    def from_casadi(
        x: Any,
        F: Any,
        lb: Any = -np.inf,
        ub: Any = np.inf,
        *,
        names: Sequence[str] | None = None,
        p: Any = None,
        args: Any = (),
    ) -> "MCP":
        """The problem of a CasADi symbol x and expression F, with exact sparse derivatives.

        Parameters
        ----------
        x, F
            A symbol or a list of them, and an expression with as many entries. A matrix counts by
            columns. The unknowns of a sparse symbol are its nonzeros, and F may have its pattern.
        lb, ub, names
            As for `MCP`.
        p, args
            A symbol for the parameters, or a list of them, and a value for each. `with_args` gives
            them other values. That of a sparse symbol is a matrix, or a vector of its nonzeros.

        Returns
        -------
        MCP

        Examples
        --------
        >>> import casadi
        >>> from cpsolve import MCP, solve
        >>> x, p = casadi.SX.sym("x"), casadi.SX.sym("p")
        >>> solve(MCP.from_casadi(x, x**2 - p, lb=0, p=p).with_args(9), [1]).x.round(6)
        array([3.])
        """
        from cpsolve._problems.by_casadi import Symbols

        function = Symbols(x, p).field(F)
        lb, ub = checked_bounds(lb, ub, function.size)
        problem = MCP(function.value, lb, ub, jac=function.jacobian, args=args, names=names)
        problem.size = function.size
        return problem

    def _state(self, x0: Any) -> Complementarity:
        box, x = self._box_and_start(x0)
        checked_names(self.names, x.size)
        return Complementarity(box, x, self._definition, self._labels_with(x0))


class NCP(MCP):
    """Find ``x >= 0`` with ``fun(x) >= 0`` and ``x @ fun(x) == 0``. The arguments are `MCP`'s.

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.solve(cpsolve.NCP(lambda x: x + [1, -2]), [1, 1]).x
    array([0., 2.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        *,
        jac: Any = None,
        args: Any = (),
        jac_sparsity: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(fun, 0.0, jac=jac, args=args, jac_sparsity=jac_sparsity, names=names)


class LCP(Problem):
    """Find ``lb <= x <= ub`` complementary to ``M x + q``, for a matrix or a `LinearOperator` M.

    A matrix and q are copied, so that later changes to them do not reach the problem.

    Examples
    --------
    >>> from cpsolve import LCP, solve
    >>> solve(LCP([[2, 1], [1, 2]], [-4, 1])).x
    array([2., 0.])
    """

    _data = ("M", "q", *Problem._data)
    _checked: tuple[Any, Any, int | None] = None, None, None  # M, q and their size

    def __init__(
        self,
        M: Any,
        q: Any,
        lb: Any = 0.0,
        ub: Any = np.inf,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        self.M, self.q, self._index = _checked_data(M, q, None, None)
        self._checked, size = (self.M, self.q, self.q.size), self.q.size
        super().__init__(lb, ub, size, checked_names(names, size))

    def fun(self, x: Vector) -> Vector:
        """``M x + q``."""
        matrix, offset = self._affine()
        return matrix @ x + offset

    def _adopt(self, data: Mapping[str, Any]) -> None:
        size = self.size
        if "M" in data:
            labels = self._index if np.shape(data["M"])[:1] == (size,) else None
            q = data.get("q", self.q)
            self.M, self.q, self._index = _checked_data(data["M"], q, None, labels)
        else:
            self.M, self.q = self._affine()
            if "q" in data:
                self._index = agreed_labels(self._index, data["q"], "q")
                require_finite(q := as_vector(data["q"], "q", size), "q")
                self.q = q
        self._checked = self.M, self.q, self.q.size
        if self.q.size != size or not data.keys().isdisjoint(Problem._data):
            self._adopt_bounds(data, self.q.size)

    def _affine(self, labels: Labels | None = None) -> Affine:
        """M and q, in the form that the constructor gives them."""
        M, q, size = self._checked
        if self.M is not M or self.q is not q or self.size != size:
            M, q, _ = _checked_data(self.M, self.q, self.size, labels or self._index)
        return Affine(M, q)

    def _state(self, x0: Any) -> Complementarity:
        box, x = self._box_and_start(x0)
        labels = self._labels_with(x0)
        return Complementarity(box, x, self._affine(labels), labels)

    def _facts(self) -> dict[str, Any]:
        M = self._affine().matrix
        storage = "dense" if isinstance(M, np.ndarray) else "operator"
        storage = f"sparse ({M.nnz} entries)" if hasattr(M, "nnz") else storage
        return {**super()._facts(), "M": storage}


def _checked_data(
    M: Any, q: Any, size: int | None, labels: Labels | None
) -> tuple[Matrix, Vector, Labels | None]:
    """Copies of an LCP's M and q, and their labels."""
    if not (type(M) is type(q) is np.ndarray):
        labels = agreed_labels(labels, M, "the columns of M", -1)
        labels = agreed_labels(agreed_labels(labels, M, "the rows of M"), q, "q")
    M = as_jacobian(M, "M", None if size is None else (size, size))
    if M.shape[1] != M.shape[0] or M.shape[0] == 0:
        raise ValueError(f"M must be square and not empty, but its shape is {M.shape}")
    q = as_vector(q, "q", M.shape[0])
    if not (is_finite(M) and is_finite(q)):
        require_finite(q, "q")
        require_finite(M, "M")
    return M, q, labels
