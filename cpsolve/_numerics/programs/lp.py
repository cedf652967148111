"""Linear programs by HiGHS."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import EPS, Vector, largest_in_rows, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall, Status
from cpsolve._numerics.programs.farkas import proves_infeasible
from cpsolve._numerics.sets.box import Box
from cpsolve._numerics.sets.polyhedron import Polyhedron

INTERRUPTIBLE_ENTRIES = 5000  # a smaller LP is over before anyone can press a key
SLACKS = 0, 2 * EPS, 1e-10  # of their terms, by which linear constraints are eased in turn
MARGIN = 1e-10  # of its terms, by which a proof of infeasibility must hold
MOST_NODES = 1000  # empirical: of a MILP
PRIMAL_ENTRIES = 100_000  # beyond this, the primal simplex was several times faster


class LinearProgram:
    """One HiGHS model for a series of LPs of one shape. Each starts from the last basis.

    Parameters
    ----------
    budget
        That of the solve, whose limits are kept.
    tolerance
        For feasibility and optimality.
    presolve
        Whether HiGHS simplifies an LP for which it has no basis.

    Examples
    --------
    >>> import numpy as np
    >>> total = Polyhedron(np.ones((1, 2)), np.array([3.0]), np.array([np.inf]))
    >>> LinearProgram(Budget()).minimize(np.array([1.0, 2.0]), total, np.zeros(2), np.full(2, 2.0))
    array([2., 1.])
    """

    def __init__(self, budget: Budget, tolerance: float = 1e-9, presolve: bool = False) -> None:
        import highspy  # slow to import, and most solves never need it

        self._budget, self._statuses = budget, highspy.HighsModelStatus
        self._highs = highspy.Highs()
        self._basis: Any = None
        self.infeasible = False
        settings: dict[str, Any] = {
            "output_flag": False,
            "solver": "simplex",
            "presolve": "on" if presolve else "off",
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "mip_feasibility_tolerance": tolerance,
            "small_matrix_value": 1e-12,
            "simplex_dual_edge_weight_strategy": 1,  # exact weights cost a solve for each row
        }
        for option, value in settings.items():
            self._highs.setOptionValue(option, value)

    def use_scaling(self, wanted: bool) -> None:
        self._highs.setOptionValue("simplex_scale_strategy", 2 if wanted else 0)

    def minimize(self, cost: Vector, rows: Polyhedron, low: Vector, high: Vector) -> Vector | None:
        """A minimizer of ``cost @ x`` within the rows and bounds, or None if HiGHS finds none."""
        highs, (height, width) = self._highs, rows.matrix.shape
        if not self._load(cost, rows, low, high, 0):
            return None
        if self._basis is not None:
            highs.setBasis(self._basis)
        highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * (height + width))
        dual, primal = 1, 4
        highs.setOptionValue(
            "simplex_strategy", primal if highs.getNumNz() > PRIMAL_ENTRIES else dual
        )
        status = self._run()
        self.infeasible = status == self._statuses.kInfeasible
        if status != self._statuses.kOptimal:
            self._basis = None
            return None
        self._basis = highs.getBasis()
        return np.array(highs.getSolution().col_value)

    def _load(
        self, cost: Vector, rows: Polyhedron, low: Vector, high: Vector, integers: int
    ) -> bool:
        matrix = sp.csc_array(rows.matrix)
        height, width = matrix.shape
        columnwise = minimize = 1
        loaded = self._highs.passModel(
            *(width, height, matrix.nnz, columnwise, minimize, 0.0),
            *(cost, low, high, rows.lower, rows.upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            (np.arange(width) >= width - integers).astype(np.int32),
        )
        self.infeasible = False
        return loaded.name != "kError"

    def _descend_in_integers(
        self, cost: Vector, rows: Polyhedron, low: Vector, high: Vector, integers: int, gain: float
    ) -> Vector | None:
        """A point that costs less than ``-gain``, or else a minimizer. None if neither is found.

        The last so many variables are `integers`.
        """
        highs = self._highs
        settings = {
            "objective_target": -2 * gain,
            "mip_abs_gap": gain / 2,
            "mip_max_nodes": MOST_NODES,
        }
        for option, value in settings.items():
            highs.setOptionValue(option, value)
        if not self._load(cost, rows, low, high, integers):
            return None
        status, solution = self._run(), highs.getSolution()
        x = np.array(solution.col_value)
        is_found = status == self._statuses.kOptimal or (solution.value_valid and cost @ x < -gain)
        return x if is_found else None

    def farkas_weights(self) -> Vector | None:
        """HiGHS's reason for calling the last LP infeasible: a weight for each row, unchecked."""
        highs: Any = self._highs  # its stubs lack this method
        _, found, ray = highs.getDualRay() if self.infeasible else (None, False, None)
        return np.array(ray) if found else None

    def _run(self) -> Any:
        self._budget.check_time()
        # HiGHS measures its limit on a clock that runs on from one call to the next.
        seconds = max(self._budget.seconds_left(), 1e-3)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        if self._highs.getNumNz() > INTERRUPTIBLE_ENTRIES:
            self._run_interruptibly()
        else:
            self._highs.run()
        if (status := self._highs.getModelStatus()) == self._statuses.kTimeLimit:
            raise Halt(Status.TIME_LIMIT)
        return status

    def _run_interruptibly(self) -> None:
        """Wait for another thread, since HiGHS would swallow a Ctrl-C in its own callback."""
        abandoned, hook = Event(), self._highs.cbSimplexInterrupt

        def poll(event: Any) -> None:
            event.data_in.user_interrupt = abandoned.is_set()

        hook.subscribe(poll)
        with ThreadPoolExecutor(1) as worker:
            try:
                run = worker.submit(self._highs.run)
                while not wait([run], timeout=0.1).done:
                    pass
            finally:
                abandoned.set()
        hook.unsubscribe(poll)
        run.result()


def nearest_feasible(x: Vector, box: Box, polyhedron: Polyhedron, budget: Budget) -> Vector:
    """The point of the box and the polyhedron that is nearest, in the 1-norm, to x in the box."""
    if polyhedron.violation(x) == 0:
        return x
    # Rows that depend on each other may conflict by their rounding, which the LP would magnify.
    terms = abs(polyhedron.matrix) @ np.abs(x)
    for slack in SLACKS:
        eased = Polyhedron(
            polyhedron.matrix, polyhedron.lower - slack * terms, polyhedron.upper + slack * terms
        )
        point, weights = _nearest(x, box, eased, budget)
        if point is not None:
            return point
        if weights is not None and proves_infeasible(weights, polyhedron, box.lb, box.ub, MARGIN):
            raise Halt(Status.INFEASIBLE, "no point meets the bounds and the linear constraints")
    if polyhedron.holds_within(x, SLACKS[-1] * np.abs(x)):
        return x
    raise Stall(Status.SUBPROBLEM_FAILED, "no point within the linear constraints was found")


def _nearest(
    x: Vector, box: Box, polyhedron: Polyhedron, budget: Budget
) -> tuple[Vector | None, Vector | None]:
    """The point, or else weights for the rows that may prove that there is none."""
    # HiGHS's tolerances are absolute, so the columns, the rows and the violation are made near 1.
    largest, n = largest_in_rows(polyhedron.normalized().matrix.T), x.size
    units = 2 ** -np.log2(np.where((largest > 0) & (largest < 1e-4), largest, 1)).round()
    steps = polyhedron.relative_to(x)
    steps = Polyhedron(scaled(steps.matrix, columns=units), steps.lower, steps.upper)
    factors, steps = steps.normalizers(), steps.normalized()
    unit = 2 ** np.log2(max(steps.violation(np.zeros(n)), 1e-300)).round()
    steps, units = Polyhedron(steps.matrix, steps.lower / unit, steps.upper / unit), units * unit
    rows = Polyhedron(sp.hstack([steps.matrix, -steps.matrix]), steps.lower, steps.upper)
    program = LinearProgram(budget, 1e-10)
    room = np.concatenate([box.ub - x, x - box.lb]) / np.tile(units, 2)
    if (parts := program.minimize(np.ones(2 * n), rows, np.zeros(2 * n), room)) is not None:
        return box.clip(x + units * (parts[:n] - parts[n:])), None
    if (weights := program.farkas_weights()) is None:  # HiGHS gives none for a row without entries
        weights = (largest_in_rows(steps.matrix) == 0) * (
            1.0 * (steps.lower > 0) - (steps.upper < 0)
        )
    return None, factors * weights
