"""What one solve has spent, and what it may spend."""

from math import inf
from time import perf_counter

from cpsolve._base.status import Halt, Stall, Status

FREE_WORK = 3e9
COSTLY_STEPS = 300


class Budget:
    """Counts and limits, shared by all stages of a solve.

    `work` is an estimate from counted operations, in units of about a nanosecond. Unlike the
    clock, it is the same in every run.
    """

    def __init__(self, maxfev: float = inf, time_limit: float = inf) -> None:
        self.began = perf_counter()
        self.deadline = self.began + time_limit
        self.maxfev = maxfev
        self.nfev = self.njev = self.pivots = 0
        self.work = self._costliest = self._part = 0.0
        self.effort = inf
        self.thrifty = True  # whether a Jacobian that is good enough for a step will do

    def spend_work(self, work: float, weight: float = 1.0) -> None:
        """Count a step, a factorization or a burst of pivots, and check the time.

        The costliest of them sets the scale of the budget. A last resort has a low `weight` there.
        """
        if perf_counter() > self.deadline:
            raise Halt(Status.TIME_LIMIT)
        if weight * work > self._costliest:
            self._costliest = weight * work
        if self.effort < inf and self.is_exhausted():
            raise Stall(Status.NO_PROGRESS, "the budget of work is spent")
        self.work += work

    def is_exhausted(self) -> bool:
        return self.work > self.effort * (FREE_WORK + COSTLY_STEPS * self._costliest)

    def require_time(self, seconds: float) -> None:
        """Before a call that cannot be interrupted, and that is expected to take this long."""
        if seconds > 1.5 * self.seconds_left() + 0.5:
            raise Halt(Status.TIME_LIMIT, "the next factorization would have overrun it")

    def seconds_left(self) -> float:
        return self.deadline - perf_counter()

    def check_time(self) -> None:
        if perf_counter() > self.deadline:
            raise Halt(Status.TIME_LIMIT)

    def spend_evaluation(self) -> None:
        """Count one evaluation. The first is always granted, since a result needs a value."""
        if self.nfev:
            if self.nfev >= self.maxfev:
                raise Halt(Status.EVALUATION_LIMIT)
            if perf_counter() > self.deadline:
                raise Halt(Status.TIME_LIMIT)
        self.nfev += 1

    def spend_share(self, share: float) -> None:
        """Count a part of an evaluation, such as one player's gradient."""
        self.check_time()
        self._part += share
        if self._part > 1 - share / 2:
            self._part = 0.0
            self.spend_evaluation()
