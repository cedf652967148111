"""The stages of a fallback, tried in turn."""

from collections.abc import Callable
from contextlib import nullcontext
from math import inf
from typing import Any

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.driver import run_method
from cpsolve._core.fit import require_stages_fit
from cpsolve._core.memory import WarmStart
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve._core.monitor import Monitor
from cpsolve._core.result import Iteration
from cpsolve._core.starts import random_start
from cpsolve._model.model import Model
from cpsolve._model.presolve.views import presolved
from cpsolve._model.scaling import balanced, scaled_for_start
from cpsolve._model.view import Pair
from cpsolve._verdict.certificate import infeasibility_certificate

# Empirical factor on the effort: where only rounding keeps the residual above the tolerance, a
# further stage can at best round more kindly.
EFFORT_AT_ROUNDING = 0.1
# Empirical. Beyond this many variables, a nonlinear problem's warm start tries the cheaper stages
# again: they failed from afar, which says little about how they do nearby.
FEW_FOR_FAVOURITE = 150
# Restarts that end where others did are evidence that there is nothing better. With more variables
# there are more places to look, so more such returns are waited for. These are empirical too.
SAME_LEVEL = 1.05
FEWEST_RETURNS, MOST_RETURNS = 1, 12
LONGEST_REST = 8  # solves without a tentative stage, so that a hard stretch is soon forgotten


def run_stages(
    plan: Method | Fallback, monitor: Monitor, warm: WarmStart, done: Method | None = None
) -> Ending | None:
    """None means solved; otherwise, how the last stage ended. A kernel has `done` one already."""
    original, starts = monitor.model, _Starts(monitor, isinstance(plan, Fallback))
    (x0, f0), effort = starts.initial, getattr(plan, "effort", inf)
    if isinstance(plan, Fallback):
        require_stages_fit(plan, original, x0, f0)
    ending: Ending | None = None
    ration = inf  # the first stage has no such limit
    returns, patience = 0, min(FEWEST_RETURNS + x0.size, MOST_RETURNS)
    is_large = x0.size > FEW_FOR_FAVOURITE and not (original.affine or original.contact)
    failures = 0
    for stage in plan._stages(None if is_large else warm.winner):
        if (stage.tentative and not _is_due(warm.misses)) or stage.method is done:
            continue
        if stage.when is not None and not stage.when(original, x0, f0):
            continue
        monitor.method, seen = stage.method.name, len(monitor.history)
        try:
            with original.budget.rationed(ration) if ration < inf else nullcontext():
                starts.run(stage)
        except Ending as failure:
            ending = failure
        if monitor.has_solution or ending is None:  # a limit may cut short a further step
            monitor.close_attempt(Status.SOLVED)
            return None
        monitor.close_attempt(ending.status, ending.detail)
        if isinstance(ending, Halt):
            raise ending
        if stage.tentative:
            continue
        on_tail = min(levels := _levels(monitor.history, seen)) <= monitor.finisher.tol
        share = EFFORT_AT_ROUNDING if monitor.finisher.is_beyond_reach(*monitor.best) else 1
        ration = share * effort
        if (failures := failures + 1) == 1 and infeasibility_certificate(original) is not None:
            unmet = (
                "gives fun(x) the signs it needs" if original.affine else "meets the constraints"
            )
            raise Halt(Status.INFEASIBLE, f"no x within the bounds {unmet}")
        returns += (
            stage.start == "random" and not on_tail and max(levels) <= SAME_LEVEL * min(levels)
        )
        if original.budget.is_exhausted(ration) or returns > effort * patience:
            break
    return ending or Stall(Status.NO_PROGRESS, "no stage suits the problem")


def _is_due(misses: int) -> bool:
    """Whether a tentative stage is tried, after so many solves in a row that none has won."""
    return misses.bit_count() <= 1 or misses % LONGEST_REST == 0


def misses_after(plan: Method | Fallback, winner: str, warm: WarmStart) -> int:
    """That count, after one more solve."""
    stages = plan.stages if isinstance(plan, Fallback) else ()
    if any(stage.tentative and stage.method.name == winner for stage in stages):
        return 0
    return warm.misses + bool(winner)


def _levels(history: list[Iteration], seen: int) -> list[float]:
    """The least residual of the first `seen` iterates, and that of the others."""
    parts = history[:seen], history[seen:]
    return [min((step.residual for step in part), default=inf) for part in parts]


class _Starts:
    """Where each stage begins, and in which units."""

    def __init__(self, monitor: Monitor, adaptive: bool) -> None:
        self._adaptive = adaptive and not monitor.model.function.exact
        self._monitor, self.initial, self._draws = monitor, monitor.start, 0
        self._views: dict[Any, Model] = {}

    def run(self, stage: Stage) -> None:
        """Run a stage. If noise turns out to have spoilt its differences, it runs once more."""
        original, (x, f) = self._monitor.model, self.point_for(stage)
        model = self.model_for(stage.method, x, f, fresh=stage.start == "random")
        try:
            run_method(stage.method, self._monitor, model, *model.adopt(x, f))
        except Stall:
            if not (self._adaptive and original.adapt_to_noise(*self._monitor.best)):
                raise
            self._views.clear()
            self.run(stage)

    def model_for(self, method: Method, x: Vector, f: Vector, fresh: bool = False) -> Model:
        """The view at the user's start serves every stage that has no `fresh` start of its own."""
        original = self._monitor.model
        if method.scale is True and not method.presolve:
            return scaled_for_start(original, x, f)
        if not (method.scale or method.presolve):
            return original
        make = presolved if method.presolve else balanced
        return make(original, x, f) if fresh else self._view(make)

    def _view(self, make: Callable[[Model, Vector, Vector], Model]) -> Model:
        if make not in self._views:
            try:
                self._views[make] = make(self._monitor.model, *self.initial)
            except Stall:  # with no Jacobian at the start, there is nothing to go by
                self._views[make] = self._monitor.model
        return self._views[make]

    def point_for(self, stage: Stage) -> Pair:
        """Random starts are drawn in the units that the start suggests, and in the user's own."""
        if stage.start != "random":
            return self._monitor.final_point() if stage.start == "best" else self.initial
        self._draws += 1
        even = stage.method.scale and self._draws % 3
        model = self._view(balanced) if even else self._monitor.model
        return model.restore(*random_start(model, model.adopt(*self.initial)[0], self._draws))
