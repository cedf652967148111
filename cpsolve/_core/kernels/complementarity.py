"""The way from a small complementarity problem to `small_lcp`, or else to `quick_josephy`."""

from functools import partial

import numpy as np

from cpsolve._base.csr import to_dense
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.finish import Finisher
from cpsolve._core.kernels.counted import Unusual
from cpsolve._core.kernels.quick_josephy import QuickJosephy
from cpsolve._core.kernels.small_lcp import SmallLcp
from cpsolve._core.kernels.trail import Call, Kernel, Trail, is_unlimited
from cpsolve._core.result import Iteration
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.view import Pair
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import Affine, Complementarity
from cpsolve._verdict.hints import Hint
from cpsolve._verdict.rule import Judge

MOST_VARIABLES = 60  # beyond this, `auto` tries block pivots first


def solve_complementarity(statement: Complementarity, call: Call) -> Trail | None:
    _, start, given, _ = statement
    if start.size > MOST_VARIABLES or call.tolerance.rtol is None:
        return None
    if type(given) is Affine:
        return _solve_lcp(statement, given, call)
    return _solve_mcp(statement, given, call) if type(given) is Definition else None


def _solve_lcp(statement: Complementarity, given: Affine, call: Call) -> Trail | None:
    """The stage takes the same step, so whatever is not plain or not solved is left to it."""
    box, start, _, _ = statement
    budget = call.budget
    tol, rtol, _ = call.tolerance
    if rtol is None or is_operator(given.matrix) or call.observe or not is_unlimited(budget, 1):
        return None
    matrix = given.matrix if type(given.matrix) is np.ndarray else to_dense(given.matrix)
    lcp = SmallLcp(matrix, given[1], box, start, tol, rtol)
    if not lcp.solve(call.memory):
        return None
    budget.nfev += 1
    history = [Iteration(budget.nit, lcp.first_residual, 0.0, "start", budget.nfev, "")]
    if lcp.pivots >= 0:  # it has taken a step
        budget.nit += 1
        budget.nfev += 1
        budget.njev += 1
        budget.pivots += lcp.pivots
        history.append(Iteration(budget.nit, lcp.residual, 1.0, "full", budget.nfev, call.stage))
    if call.memory is not None:
        call.memory.again = lcp
    return Trail(history, *lcp.answer(), None)


def _solve_mcp(statement: Complementarity, given: Definition, call: Call) -> Trail | None:
    """It needs the user's own Jacobian. A warm start is left to the stages, which keep theirs."""
    box, start, _, labels = statement
    has_jacobian = given.jac is True or callable(given.jac)
    if not has_jacobian or labels is not None or call.is_warm or call.memory is not None:
        return None
    confirm = partial(_confirmed, statement, call)
    josephy = QuickJosephy(given.fun, given.jac, given.args, start, box, call, confirm)
    ending: Ending = Stall(Status.NO_PROGRESS, "in its compiled form")
    solution = None
    try:
        with np.errstate(all="ignore"):
            solution = josephy.solve()
    except Unusual:
        ending = Stall(Status.NO_PROGRESS, "the function is not for its compiled form")
    except Halt as halt:
        ending = halt
    josephy.report()
    if solution is None:
        return Trail(josephy.history, *josephy.best, ending, josephy.first_value)
    return Trail(josephy.history, *solution, None, residual=box.residual(*solution))


def _confirmed(statement: Complementarity, call: Call, josephy: QuickJosephy) -> Pair | None:
    """The solution that the loop's point stands for, as the general solve would find it."""
    model, start = build_model(statement, BuildOptions(call.budget, call.tolerance.residual))
    first = model.function.adopt_value(josephy.first_value)
    finisher = Finisher(Judge(model, start, call.tolerance), start, first, refines=True)
    finisher.note(josephy.peaks, None)
    hint = None
    if josephy.matrix is not None:
        earlier = [(start, first), (josephy.anchor, josephy.at_anchor)]
        hint = Hint(josephy.matrix, True, josephy.anchor, earlier)
    with josephy:
        return finisher.confirm(josephy.x, josephy.f, hint)


_TRAITS = "paired determined complementarity entries few compact"
SMALL_COMPLEMENTARITY = Kernel(solve_complementarity, Complementarity, frozenset(_TRAITS.split()))
