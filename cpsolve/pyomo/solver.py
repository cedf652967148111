"""The object that ``SolverFactory("cpsolve")`` returns."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from cpsolve import __version__
from cpsolve._base.status import Status
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._problems.equation import Equation
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.pyomo.translation import Translation, translate

_TERMINATIONS = {
    Status.SOLVED: Termination.optimal,
    Status.EVALUATION_LIMIT: Termination.maxEvaluations,
    Status.ITERATION_LIMIT: Termination.maxIterations,
    Status.TIME_LIMIT: Termination.maxTimeLimit,
    Status.STEP_TOO_SMALL: Termination.minStepLength,
    Status.INFEASIBLE: Termination.infeasible,
    Status.STOPPED: Termination.userInterrupt,
}
_PATH_OPTIONS = {"convergence_tolerance": "tol", "major_iteration_limit": "maxiter"}
# Keywords about files and executables, which programs written for "path" pass.
_WITHOUT_EFFECT = {
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "solver_io",
    "executable",
}


@SolverFactory.register("cpsolve", doc="Complementarity problems, solved in this process")
class PyomoSolver:
    """Solves a square model of `Complementarity` conditions and equality constraints.

    Attributes
    ----------
    options
        "method", "tol", and any option of `cpsolve.solve`.
    result
        The `cpsolve.Result` of the last solve.
    """

    name = "cpsolve"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        _refuse_unknown(keywords)
        self.options = Bunch(**(options or {}))
        self.result: Result | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve the model, and load the solution, or else the best point found.

        With ``load_solutions=False``, call ``model.solutions.load_from(results)`` later.
        """
        _refuse_unknown(keywords)
        began, translation = perf_counter(), translate(model)
        given = {"disp": tee, "time_limit": timelimit, **self.options, **(options or {})}
        given = {_PATH_OPTIONS.get(key, key): value for key, value in given.items()}
        self.result = result = _solve(translation, given.pop("method", "auto"), given)
        results = SolverResults()
        results.problem.name = model.name
        results.problem.number_of_variables = results.problem.number_of_constraints = result.x.size
        termination = _TERMINATIONS.get(result.status, Termination.other)
        results.solver.name, results.solver.message = self.name, result.message
        results.solver.termination_condition = termination
        results.solver.status = SolverStatus.ok if result.success else SolverStatus.warning
        results.solver.iterations, results.solver.time = result.nit, perf_counter() - began
        if load_solutions:
            translation.load(result.x)
        else:
            _attach_solution(results, translation, result)
        return results


def _refuse_unknown(keywords: Mapping[str, Any]) -> None:
    if unknown := sorted(keywords.keys() - _WITHOUT_EFFECT):
        raise TypeError(f"the solver cpsolve takes no keyword {', '.join(unknown)}")


def _solve(translation: Translation, method: Any, options: dict[str, Any]) -> Result:
    """Solve the MCP, and see to it that no bound excuses an equality."""
    problem, rows = translation.problem, translation.equalities
    result = solve(problem, translation.x0, method, options=options)
    allowed = max(options.get("tol") or 1e-8, result.residual)
    if not result.success or (np.abs(result.fun[rows]) <= allowed).all():
        return result
    # The matching may have given an equality the wrong sign for its variable's bound.
    jac = (lambda x: problem.M) if isinstance(problem, LCP) else problem.jac
    if len(rows) == result.x.size:
        strict = Equation(
            problem.fun, jac=jac, bounds=(problem.lb, problem.ub), names=problem.names
        )
        return solve(strict, translation.x0, method, options=options)
    lb, ub = problem.lb.copy(), problem.ub.copy()
    lb[rows], ub[rows] = -np.inf, np.inf
    freed = solve(
        MCP(problem.fun, lb, ub, jac=jac, names=problem.names),
        result.x,
        method,
        None,
        None,
        options,
    )
    if (
        freed.success
        and ((problem.lb - allowed <= freed.x) & (freed.x <= problem.ub + allowed)).all()
    ):
        return freed
    worst = rows[int(np.argmax(np.abs(result.fun[rows])))]
    result.update(success=False, status=Status.NO_PROGRESS, residual=abs(result.fun[worst]))
    result.message = (
        f"No progress: the equality {result.names[worst]} is off by {result.fun[worst]:.3g}, "
        "with a variable on its bound."
    )
    return result


def _attach_solution(results: SolverResults, translation: Translation, result: Result) -> None:
    symbols, solution = SymbolMap(), results.solution.add()
    solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
    for variable, number in zip(translation.variables, result.x.tolist(), strict=True):
        if variable is not None:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": number}
    solution._cuid, results._smap, results._smap_id = False, symbols, None
