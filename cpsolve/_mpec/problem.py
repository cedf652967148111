"""Mathematical programs with equilibrium constraints."""

from collections.abc import Callable, Mapping
from copy import copy
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from cpsolve._analysis.parameter import Parameter, integer_fields
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import require_callable, warn_caller
from cpsolve._core.log import Callback
from cpsolve._core.method import as_method
from cpsolve._core.options import Settings, needs_no_method, settings_among, split_options
from cpsolve._core.result import Result
from cpsolve._core.solve import Recipe
from cpsolve._derivatives.curved.smooth import CountedSmooth
from cpsolve._mpec.books import SearchBooks
from cpsolve._mpec.leader import Goal, Leader, Recipes
from cpsolve._mpec.program import PairedProgram
from cpsolve._mpec.search import MPECSearch
from cpsolve._mpec.task import General, Task
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.bounds import checked_bounds, split_bounds
from cpsolve._problems.constraints import checked_constraints
from cpsolve._problems.problem import Problem, require_problem
from cpsolve._problems.statements import Statement

# The search keeps these for itself. All other options are for the equilibrium's solves.
_OF_SEARCH = frozenset({"maxiter", "maxfev", "maxjev", "time_limit", "disp", "log_every"})
_OF_SEARCH |= {"log_initial_point", "log_solution", "log_summary"}
_OF_VERDICT = "tol", "verdict", "accept_rounding"


class MPEC(Problem):
    """Choose the decision p that minimizes ``objective(x, p)``, where x solves an equilibrium.

    The decision is the first of the equilibrium's `args`, and starts at the value that it has
    there. The `x0` of `solve` is the start of x. The result is that of the equilibrium at the best
    decision, and also has `p`, `objective` and `stationarity`. Success means that no direction of
    the linearized problem descends. Another point may still be better.

    Parameters
    ----------
    objective
        A smooth function of x and p. Its derivatives have the same source as the equilibrium's.
    equilibrium
        An `MCP`, `NCP`, `GCP`, `Equation`, `VI` or `GNEP` with `args`. The first may be a number,
        an array, a pandas object, or a dict or a dataclass of those.
    bounds
        Those of p: a `scipy.optimize.Bounds`, a pair ``(lb, ub)``, or a dict of pairs by field.
    constraints
        One `NonlinearConstraint` or several, whose functions take x and p.

    Examples
    --------
    >>> from cpsolve import MPEC, NCP, solve
    >>> market = NCP(lambda sales, tax: 2 * sales - 10 + tax, args=(0.0,))
    >>> result = solve(MPEC(lambda sales, tax: -tax * sales[0], market, bounds=(0, 20)), [1])
    >>> result.success, round(float(result.p), 6), result.x.round(6)
    (True, 5.0, array([2.5]))
    """

    _data: tuple[str, ...] = "args", *Problem._data
    _blocks: Any = None

    def __init__(
        self,
        objective: Callable[..., Any],
        equilibrium: Problem,
        *,
        bounds: Any = None,
        constraints: Any = (),
    ) -> None:
        self.objective, self.equilibrium = objective, equilibrium
        self.lb, self.ub = split_bounds(bounds)
        self.size, self.names = None, None
        for each in constraints if isinstance(constraints, list | tuple) else [constraints]:
            if isinstance(each, Mapping | LinearConstraint):
                raise TypeError(
                    f"each constraint must be a NonlinearConstraint of x and p, got {each!r:.60}"
                )
        self._constraints = checked_constraints(constraints, "constraints")
        self._decisions(self._parameter())

    @staticmethod
    def from_casadi(
        x: Any, f: Any, pairs: Any, *, bounds: Any = None, constraints: Any = ()
    ) -> "MPEC":
        """The general form: minimize f over x, with ``0 <= G``, ``0 <= H`` and ``G * H == 0``.

        Parameters
        ----------
        x
            A CasADi symbol, or a list of them. The result's `x` has all its entries.
        f
            The objective, as an expression.
        pairs
            ``(G, H)``, two expressions with equally many entries. None if there are no pairs.
        bounds
            Those of x.
        constraints
            A triple ``(g, low, high)``, or a list of them.

        Returns
        -------
        MPEC
            Its result's `fun` has the values of the constraints, of G and of H, and `p` is None.

        Examples
        --------
        >>> import casadi
        >>> from cpsolve import MPEC, solve
        >>> x = casadi.SX.sym("x", 2)
        >>> problem = MPEC.from_casadi(x, (x[0] - 2) ** 2 + (x[1] - 1) ** 2, (x[0], x[1]))
        >>> solve(problem, [1, 1]).x.round(6)
        array([2., 0.])
        """
        from cpsolve._mpec.by_casadi import program_of

        return GeneralMPEC(program_of(x, f, pairs, bounds, constraints))

    def _parameter(self) -> Parameter:
        require_callable(self.objective, "objective")
        require_problem(equilibrium := self.equilibrium)
        equilibrium._take_edits()
        if equilibrium._detour is not None or not (args := getattr(equilibrium, "args", ())):
            raise TypeError(
                "the equilibrium must have `args`, of which the first is the decision: "
                f"write its function as fun(x, p), and pass args=(p0,). Got {equilibrium!r:.60}"
            )
        if names := ", ".join(integer_fields(args[0])):
            raise ValueError(
                f"these fields of the decision hold integers: {names}. "
                "Write 2.0 for 2, or move what is not to be chosen into a later one of `args`"
            )
        return Parameter(equilibrium, 0)

    def _decisions(self, parameter: Parameter) -> Box:
        lb, ub = parameter.spread(self.lb, "lb", -inf), parameter.spread(self.ub, "ub", inf)
        return Box(*checked_bounds(lb, ub, parameter.vector.size, "p[{}]".format))

    def _adopt(self, data: Mapping[str, Any]) -> None:
        if "args" in data:
            self.equilibrium = self.equilibrium._with_data({"args": data["args"]})
        self.lb, self.ub = split_bounds(data["bounds"]) if "bounds" in data else (self.lb, self.ub)
        self.lb, self.ub = data.get("lb", self.lb), data.get("ub", self.ub)

    def _state(self, x0: Any) -> Statement:
        raise TypeError(
            "only `solve` takes an MPEC. For its equilibrium at the best decision, "
            "use equilibrium.with_args(result.p)"
        )

    def _layout(self, blocks: Any) -> Any:
        self.equilibrium._take_edits()
        return self.equilibrium._layout(blocks)

    def _flatten(self, blocks: Any) -> "MPEC":
        flat = copy(self)
        flat.equilibrium, flat._blocks = _compiled(self.equilibrium)._flatten(blocks), blocks
        return flat

    def _detour(self, x0: Any, method: Any, callback: Callback, options: dict[str, Any]) -> Result:
        effort = options.pop("effort", None)
        if effort is not None and not (isinstance(effort, Real) and effort >= 0):  # type: ignore[operator]
            raise ValueError(f"effort must be a number that is not negative, got {effort!r:.60}")
        if needs_no_method(method, options):
            settings = settings_among(options)
        else:
            settings = split_options(as_method(method), options)[1]
        budget = settings.new_budget()
        with np.errstate(all="ignore"):  # a NaN at a trial point is routine, and is handled
            task = self._task(x0, method, options, settings, budget)
            books = SearchBooks(task, settings, budget, callback)
            search = MPECSearch(task, books, budget, 1.0 if effort is None else float(effort))
            return search.run(is_warm=isinstance(x0, OptimizeResult) and "objective" in x0)

    def _task(
        self, x0: Any, method: Any, options: dict[str, Any], settings: Settings, budget: Budget
    ) -> Task:
        parameter = self._parameter()
        if self._blocks is None:
            parameter = Parameter(_compiled(self.equilibrium), 0)
        p = parameter.vector
        if isinstance(x0, OptimizeResult) and x0.get("p") is not None:
            p = parameter.vector_of(x0.p, "the p of x0")
        dress = self._blocks.layout.split if self._blocks else _as_it_is
        goal = Goal(self.objective, self._constraints, self._decisions(parameter), dress)
        inner = {key: value for key, value in options.items() if key not in _OF_SEARCH}
        of_verdict = {key: value for key, value in inner.items() if key in _OF_VERDICT}
        recipes = Recipes(
            Recipe(parameter.problem, method, None, inner),
            Recipe(parameter.problem, "piecewise-lm", None, of_verdict),
        )
        return Leader(goal, parameter, (x0, p), recipes, settings.tolerance, budget)

    def _facts(self) -> dict[str, Any]:
        return {
            "decisions": self._parameter().vector.size,
            "constraints": len(self._constraints),
            "equilibrium": repr(self.equilibrium),
        }


class GeneralMPEC(MPEC):
    """One whose x is everything. `start` is the one to use if a solve gets none."""

    _data = Problem._data

    def __init__(self, program: PairedProgram, start: Any = None, names: Any = None) -> None:
        self._program, self._start = program, start
        Problem.__init__(self, program.box.lb, program.box.ub, program.box.size, names)

    _adopt, _layout, _flatten = Problem._adopt, Problem._layout, Problem._flatten  # type: ignore[assignment]

    def _task(
        self, x0: Any, method: Any, options: dict[str, Any], settings: Settings, budget: Budget
    ) -> Task:
        if method != "auto" and (name := as_method(method).name) != "auto":
            warn_caller(f"the method {name!r} has no effect: this MPEC has no equilibrium to solve")
        given = x0.x if isinstance(x0, OptimizeResult) else x0
        box, x = self._box_and_start(self._start if given is None else given)
        program = self._program._replace(
            function=CountedSmooth(self._program.function, budget), box=box
        )
        return General(program, x, self.names, settings.tolerance)

    def _facts(self) -> dict[str, Any]:
        limits, pairs = self._program.limits, self._program.pairs
        count = int((np.isfinite(limits.lb) | np.isfinite(limits.ub)).sum())
        return {**Problem._facts(self), "constraints": count, "pairs": pairs.first.size}


def _compiled(equilibrium: Any) -> Any:
    """JAX would trace it anew for each decision. Within one solve, only `args` can change."""
    return (
        equilibrium.compile()
        if isinstance(jac := equilibrium.jac, str) and jac == "jax"
        else equilibrium
    )


def _as_it_is(x: Any) -> Any:
    return x
