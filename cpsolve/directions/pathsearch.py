"""Path generation and the backtracing pathsearch: Dirkse and Ferris (1993), 2.2 and 2.3.

Linearizing F, and not the projection, gives a piecewise linear model A of the normal map H. The
path p(t) solves ``A(p(t)) = (1 - t) H(z)``, so it begins at z and ends at the Newton point, and the
model's norm falls linearly along it. It is a line on each cell of the box, and a pivot leads from
one cell to the next. So a backtrace along it finds descent as one along a Newton step does for
smooth H.
"""

from typing import ClassVar

import numpy as np
from attrs import field, frozen
from attrs.validators import optional

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Halt,
    Line,
    Linearization,
    Path,
    Stall,
    Status,
    System,
    boolean,
    in_unit_interval,
    nonnegative,
    one_of,
    positive_integer,
)
from cpsolve.toolkit import Pivoter, PivotOutcome, Vector, follow_pivots, make_pivoter

NO_RISE = 1e-10
_ENDINGS = {
    PivotOutcome.RAY: "pivoting ended on a ray",
    PivotOutcome.CYCLE: "pivoting cycled",
    PivotOutcome.SINGULAR: "the basis became singular",
    PivotOutcome.RUNNING: "the limit on pivots was reached",
}


@frozen
class PathSearch:
    """Pivot from the current point to the Newton point, with the residual as covering vector.

    The paper's backtrace visits the breakpoints one by one, and then searches one segment. Ours
    unpivots as it does, but evaluates at t, contraction * t, ... along the whole path. That meets
    the same condition (NmPs), and a path of a thousand pivots does not cost a thousand evaluations.

    The paper leaves two cases open. A path from a Lemke start misses the current point, so we
    search the segment to its end instead. For the other, see `leave_along_ray`.

    Parameters
    ----------
    lemke_start
        "required" starts every linearization as Lemke does. "allowed" does so when the current
        basis is rank-deficient, or when its path does not raise t at all. "banned" never does,
        and repairs a deficient basis with artificial variables.
    lemke_first
        Whether the first linearization starts as Lemke does.
    max_pivots, max_total_pivots
        Limits for one linearization and for the solve. The first is ``1000 + 50 n`` by default.
    save_best
        Whether a path that fails is cut at its highest t. If not, it ends where pivoting ended.
    leave_along_ray
        Whether to offer a point on the ray, as later versions of PATH do, when pivoting ends on
        one and has given no descent path. Tables 6 and 7 need some such move at the origin.
    slack_tolerance
        How far the ratio test relaxes the bounds, relative to the residual.
    pivot_threshold
        The threshold for pivots in SuperLU.
    log_linearization, log_pivots, log_ratio_test, log_ray, log_t
        Print the linear problem; the entering and leaving variables; the vectors of the ratio
        test; the base of a ray; the value of t.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(PathSearch(), "watchdog")).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"normal-map", "entries"})
    formulation: ClassVar = "normal-map"

    lemke_start: str = field(default="allowed", validator=one_of("required", "allowed", "banned"))
    lemke_first: bool = field(default=False, validator=boolean)
    max_pivots: int | None = field(default=None, validator=optional(positive_integer))
    max_total_pivots: int | None = field(default=None, validator=optional(positive_integer))
    save_best: bool = field(default=True, validator=boolean)
    leave_along_ray: bool = field(default=True, validator=boolean)
    slack_tolerance: float = field(default=1e-12, validator=nonnegative)
    pivot_threshold: float = field(default=0.01, validator=in_unit_interval)
    log_linearization: bool = field(default=False, validator=boolean)
    log_pivots: bool = field(default=False, validator=boolean)
    log_ratio_test: bool = field(default=False, validator=boolean)
    log_ray: bool = field(default=False, validator=boolean)
    log_t: bool = field(default=False, validator=boolean)

    def start(self, system: System) -> Offer:
        return _Generator(self, system)


class _Generator:
    def __init__(self, parameters: PathSearch, system: System) -> None:
        self._given, self._model = parameters, system.model
        self._first = True

    def __call__(self, linear: Linearization) -> Path:
        given, point, matrix = self._given, linear.point, linear.derivative
        if given.log_linearization:
            print(f"    M =\n{matrix}\n    q = {point.f - matrix @ point.x}")
        tolerances = {
            "slack_tolerance": given.slack_tolerance,
            "pivot_threshold": given.pivot_threshold,
        }
        box, budget = self._model.box, self._model.budget
        pivoter = make_pivoter(matrix, box, point.x, point.f, budget, **tolerances)
        on_ray = given.lemke_start == "required" or (given.lemke_first and self._first)
        self._first = False
        if not on_ray:
            pivoter.start_here(point.z, linear.ties < 0.5)
            if given.lemke_start == "banned" or not pivoter.deficiency:
                self._follow(pivoter)
            if given.lemke_start == "banned" or pivoter.best_t > NO_RISE:
                path = PivotPath(linear, pivoter, given.save_best)
                return path if path.length > NO_RISE else self._way_out(path, pivoter)
        pivoter.start_on_ray()
        self._follow(pivoter)
        if pivoter.deficiency and pivoter.outcome != PivotOutcome.SOLVED:
            pivoter.rank_tolerance = 0  # the tiny pivots of the free variables may be exact
            pivoter.start_on_ray()
            self._follow(pivoter)
        chord = Chord(linear, pivoter, given.save_best)
        return chord if pivoter.outcome == PivotOutcome.SOLVED else self._way_out(chord, pivoter)

    def _way_out(self, path: Path, pivoter: Pivoter) -> Path:
        if self._given.leave_along_ray and pivoter.outcome == PivotOutcome.RAY:
            return Line(path.linearization, pivoter.along_ray() - path.origin.z, slope=0.0)
        raise path.failure()

    def _follow(self, pivoter: Pivoter) -> None:
        given, budget = self._given, self._model.budget
        limit = given.max_pivots or 1000 + 50 * self._model.box.size
        if given.max_total_pivots is not None:
            if budget.pivots >= given.max_total_pivots:
                raise Halt(Status.ITERATION_LIMIT, "that on pivots")
            limit = min(limit, given.max_total_pivots - budget.pivots)
        if given.log_pivots or given.log_ratio_test or given.log_t:
            while not pivoter.outcome and pivoter.pivots < limit:
                self._pivot_aloud(pivoter)
        follow_pivots(pivoter, limit, budget)
        budget.pivots += pivoter.pivots
        if given.log_ray and pivoter.outcome == PivotOutcome.RAY:
            print(f"    ray from t = {pivoter.t:.6g}, x = {self._model.box.clip(pivoter.point())}")

    def _pivot_aloud(self, pivoter: Pivoter) -> None:
        def name(variable: int) -> str:
            kind, index = divmod(variable, self._model.box.size)
            return "t" if kind == 2 else f"{'zs'[kind]}[{index}]"

        if self._given.log_ratio_test:
            for variable, value, entry in pivoter.ratio_test():
                print(f"      {name(variable)}: value {value:.6g}, column entry {entry:.6g}")
        done = pivoter.pivots
        self._model.budget.check_time()
        pivoter.advance(1)
        for entering, leaving, t in pivoter.history(done):
            if self._given.log_pivots:
                print(f"    pivot {done + 1}: {name(entering)} enters, {name(leaving)} leaves")
            if self._given.log_t:
                print(f"    pivot {done + 1}: t = {t:.6g}")


class Chord(Path):
    """The segment to the end of a pivot path that began somewhere else."""

    def __init__(self, linear: Linearization, pivoter: Pivoter, save_best: bool) -> None:
        super().__init__(linear)
        self._outcome, self._end = pivoter.outcome, pivoter.point(best=save_best)
        self.length = pivoter.best_t if save_best else pivoter.t

    def locate(self, t: float) -> Vector:
        if t >= self.length:
            return self._end
        return self.origin.z + t / self.length * (self._end - self.origin.z)

    def failure(self) -> Stall:
        if self._outcome == PivotOutcome.SOLVED:
            return super().failure()
        return Stall(Status.SUBPROBLEM_FAILED, _ENDINGS[self._outcome])


class PivotPath(Chord):
    """The piecewise linear path. Only its pivots are stored: points are found by unpivoting.

    Where t oscillates, the path's parameter counts falls as well as rises. So a backtrace
    passes over every piece, and always ends near the start.
    """

    def __init__(self, linear: Linearization, pivoter: Pivoter, save_best: bool) -> None:
        super().__init__(linear, pivoter, save_best)
        self._pivoter, self._save_best = pivoter, save_best
        self._heights: Vector | None = None
        self._breakpoints: dict[int, Vector] = {}

    def locate(self, t: float) -> Vector:
        if t >= self.length:
            return self._end
        if self._heights is None:
            ts = np.array([0.0] + [pivot[2] for pivot in self._pivoter.history()])
            ts = ts[: np.argmax(ts) + 1] if self._save_best else ts
            travelled = np.abs(np.diff(ts, prepend=0)).cumsum()
            self._heights = travelled * (self.length / travelled[-1])
        last = int(np.clip(np.searchsorted(self._heights, t), 1, self._heights.size - 1))
        known, self._breakpoints = self._breakpoints, {}
        for index in (last, last - 1):
            if index not in known and not self._seek(index):
                return super().locate(t)
            self._breakpoints[index] = known[index] if index in known else self._pivoter.point()
        before, after = self._breakpoints[last - 1], self._breakpoints[last]
        rise = self._heights[last] - self._heights[last - 1]
        return before + ((t - self._heights[last - 1]) / rise if rise else 0) * (after - before)

    def _seek(self, index: int) -> bool:
        pivoter, budget = self._pivoter, self.linearization.system.model.budget
        while abs(pivoter.cursor - index) > 50:
            budget.check_time()
            if not pivoter.seek(pivoter.cursor + (50 if index > pivoter.cursor else -50)):
                return False
        return pivoter.seek(index)
