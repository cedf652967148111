"""Variational inequalities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from cpsolve._problems.bounds import checked_bounds, split_bounds
from cpsolve._problems.constraints import checked_constraints, needs_only_jax, width_of, with_args
from cpsolve._problems.definition import automatic_source
from cpsolve._problems.functional import FunctionalProblem
from cpsolve._problems.problem import checked_names
from cpsolve._problems.statements import Answer, OnePiece, Optimality


class VI(FunctionalProblem):
    """Find x in a set C with ``fun(x) @ (y - x) >= 0`` for every y in C.

    It is solved through its KKT conditions, which suffice when C is convex. The result has
    `multipliers`, one for each row of the constraints: positive where the row's upper limit
    binds, and negative where its lower limit does.

    Parameters
    ----------
    fun, jac, args, jac_sparsity, names
        As for `MCP`.
    bounds
        A `scipy.optimize.Bounds`, a pair ``(lb, ub)``, or a pair for each variable.
    constraints
        `LinearConstraint` and `NonlinearConstraint` objects of `scipy.optimize`. Their `jac` and
        `hess` are used if callable, and replaced by differences otherwise.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from cpsolve import VI, solve
    >>> result = solve(VI(lambda x: x - 1, constraints=LinearConstraint([[1, 1]], ub=1)))
    >>> result.x.round(6), result.multipliers.round(6)
    (array([0.5, 0.5]), array([0.5]))
    """

    _whole: OnePiece | None = None  # for one from CasADi
    _constraints_take_args = False  # as those from CasADi do

    def __init__(
        self,
        fun: Callable[..., Any],
        *,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        args: Any = (),
        jac_sparsity: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._define(fun, jac, args, jac_sparsity)
        self._constraints = checked_constraints(constraints, "constraints")
        super().__init__(*split_bounds(bounds), width_of(self._constraints), None)
        self.names = checked_names(names, self.size)

    @staticmethod
    def from_casadi(
        x: Any, F: Any, *, bounds: Any = None, constraints: Any = (), p: Any = None, args: Any = ()
    ) -> "VI":
        """The problem of a CasADi symbol x and expression F, with exact sparse derivatives.

        Parameters
        ----------
        x, F, p, args
            As for `MCP.from_casadi`.
        bounds
            As for `VI`.
        constraints
            A list of triples ``(expression, lb, ub)``. The expressions may hold parameters.

        Returns
        -------
        VI

        Examples
        --------
        >>> import casadi
        >>> from cpsolve import VI, solve
        >>> x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
        >>> disc = VI.from_casadi(x, x - [3, 4], constraints=[(x.T @ x - p, -np.inf, 0)], p=p)
        >>> solve(disc.with_args(1)).x.round(6)
        array([0.6, 0.8])
        """
        from cpsolve._problems.by_casadi import Symbols

        symbols = Symbols(x, p)
        field, given = symbols.field(F), symbols.constraints(constraints, "constraints")
        size = field.size
        sides = Bounds(*checked_bounds(*split_bounds(bounds), size))
        problem = VI(field.value, jac=field.jacobian, bounds=sides, constraints=given, args=args)
        problem.size, problem._constraints_take_args = size, True
        problem._whole = symbols.in_one_piece(
            F, [(c, slice(0, size)) for c in problem._constraints]
        )
        return problem

    def _settled_size(self) -> int | None:
        return self.size if self._whole else width_of(self._constraints)

    def _redefine(self) -> None:
        super()._redefine()
        self._whole = None

    def _state(self, x0: Any) -> Optimality:
        box, x = self._box_and_start(x0)
        checked_names(self.names, x.size)
        args = self._definition.args if self._constraints_take_args else ()
        constraints = [(each.with_args(args), slice(0, x.size)) for each in self._constraints]
        field, labels = self._definition, self._labels_with(x0)
        whole = self._whole and self._whole.with_args(field.args)
        if field.jac == "jax" and field.kept and needs_only_jax(self._constraints):
            from cpsolve._problems.by_jax import in_one_piece

            def parts(args: tuple[Any, ...]) -> tuple[Any, Any]:
                return with_args(field.fun, args), constraints

            whole = in_one_piece(parts, field.args, x.size, field.kept)
        source = automatic_source(field.jac)
        return Optimality(box, x, field, constraints, source, labels, whole)

    def _report(self, answer: Answer) -> dict[str, Any]:
        multipliers = np.concatenate([np.empty(0), *answer.multipliers])
        return {"x": answer.x, "fun": answer.fun, "multipliers": multipliers}

    def _flatten(self, blocks: Any) -> Any:
        flat = super()._flatten(blocks)
        flat._constraints = [blocks.constraint(given) for given in self._constraints]
        return flat

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "constraints": len(self._constraints)}
