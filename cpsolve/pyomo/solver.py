"""The object that ``SolverFactory("cpsolve")`` returns."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from cpsolve import __version__
from cpsolve._base.status import Status
from cpsolve._core.path_options import integer, text_options
from cpsolve._core.result import Result
from cpsolve._interfaces.text_options import from_text, in_order
from cpsolve.pyomo.statements import names_of
from cpsolve.pyomo.translation import Translation, read_model

_TERMINATIONS = {
    Status.SOLVED: Termination.optimal,
    Status.EVALUATION_LIMIT: Termination.maxEvaluations,
    Status.ITERATION_LIMIT: Termination.maxIterations,
    Status.TIME_LIMIT: Termination.maxTimeLimit,
    Status.STEP_TOO_SMALL: Termination.minStepLength,
    Status.INFEASIBLE: Termination.infeasible,
    Status.UNBOUNDED: Termination.unbounded,
    Status.NOT_CERTIFIED: Termination.feasible,
    Status.STOPPED: Termination.userInterrupt,
}
# Keywords about files and executables, which programs written for "path" pass.
_WITHOUT_EFFECT = {
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "solver_io",
    "executable",
    "file_determinism",
    "io_options",
    "logfile",
    "warmstart",
    "suffixes",
    "solnfile",
    "select",
    "validate",
    "use_signal_handling",
    "default_variable_value",
    # The options of Pyomo's writer of .nl files.
    "show_section_timing",
    "skip_trivial_constraints",
    "output_fixed_variable_bounds",
    "include_all_variable_bounds",
    "export_nonlinear_variables",
    "export_defined_variables",
    "scale_model",
    "linear_presolve",
    "row_order",
    "column_order",
}


@SolverFactory.register("cpsolve", doc="Complementarity problems, solved in this process")
class PyomoSolver:
    """Solves a model of `Complementarity` conditions and constraints: a square one, or an MPEC.

    Attributes
    ----------
    options
        "method", "tol", any option of `cpsolve.solve`, and PATH's.
    result
        The `cpsolve.Result` of the last solve.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from pyomo.mpec import Complementarity, complements
    >>> model = pyo.ConcreteModel()
    >>> model.price = pyo.Var(initialize=1)
    >>> model.market = Complementarity(expr=complements(model.price >= 0, model.price - 3 >= 0))
    >>> results = pyo.SolverFactory("cpsolve").solve(model)
    >>> round(model.price.value, 6)
    3.0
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

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Add options from a dict, or from text such as ``"tol=1e-9 output=no"``."""
        given = _as_dict(options)
        self.options.update({key: given[key] for key in given if given[key] is not None})

    def config_block(self, init: bool = False) -> Any:
        """The settings that the command `pyomo solve` offers."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        load_solutions: bool = True,
        timelimit: float | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve the model, and load the solution, or else the best point found.

        `timelimit` is in seconds from this call on, so it counts the model's translation.
        With ``load_solutions=False``, call ``model.solutions.load_from(results)`` later.
        """
        _refuse_unknown(keywords)
        began, translated = perf_counter(), read_model(model)
        first = {"disp": tee, "time_limit": timelimit}
        given = in_order(first, self.options, _as_dict(options), text_options(options_string))
        if limit := given.pop("timelimit", None):  # as the command `pyomo` passes it
            given["time_limit"] = limit
        if translated.side_inequalities and integer(given.get("sideineq", 1)) & 2:
            raise ValueError(
                "with this sideineq, an inequality must complement a variable: "
                + names_of(translated.side_inequalities)
            )
        given.pop("sideineq", None)
        translation = translated.translation
        method, given = from_text(given)
        if given.get("time_limit") is not None:  # the translation may well be the longer part
            given["time_limit"] = max(given["time_limit"] - (perf_counter() - began), 0.0)
        self.result = result = translated.solve(method, given)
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
            _note_solution(model, translation, result)
            _load_duals(model, translated.row_values(result.x))
        else:
            _attach_solution(results, translation, result, translated.row_values(result.x))
        return results


def _as_dict(options: Mapping[str, Any] | str | None) -> dict[str, Any]:
    return text_options(options) if isinstance(options, str) else dict(options or {})


def _refuse_unknown(keywords: Mapping[str, Any]) -> None:
    if unknown := sorted(keywords.keys() - _WITHOUT_EFFECT):
        raise TypeError(f"the solver cpsolve takes no keyword {', '.join(unknown)}")


def _load_duals(model: Any, duals: list[tuple[Any, float]]) -> None:
    suffix = getattr(model, "dual", None)
    if hasattr(suffix, "import_enabled") and suffix is not None:
        imports = suffix.import_enabled  # a method, but a property in the kernel
        for component, number in duals if (imports() if callable(imports) else imports) else ():
            suffix[component] = number


def _attach_solution(
    results: SolverResults, translation: Translation, result: Result, duals: list[tuple[Any, float]]
) -> None:
    symbols, solution = SymbolMap(), results.solution.add()
    solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
    for variable, number in translation._values(result.x):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": number}
    for component, number in duals:
        symbols.addSymbol(component, component.name)
        solution.constraint[component.name] = {"Dual": number}
    solution._cuid, results._smap, results._smap_id = False, symbols, None


def _note_solution(model: Any, translation: Translation, result: Result) -> None:
    """Keep the answer in `model.solutions` too, where `store_to` and the command look for it."""
    if hasattr(model, "solutions"):
        solution = ModelSolution()
        solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
        solution._entry["variable"] = {
            id(variable): (variable, {"Value": number})
            for variable, number in translation._values(result.x)
        }
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution)
