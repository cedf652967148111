"""What a solve has spent, and what it may spend.

Beside the user's limits, a fallback has a budget of *work*: an estimate from counted operations,
in units of about a nanosecond. Unlike the clock it is the same in every run, so a solve gives the
same answer on a slow machine. A fallback may spend

    effort * (FREE_WORK + COSTLY_STEPS * the costliest single step),

so small problems get a few seconds, and large ones a few hundred factorizations. A stage may spend
only a share of that without progress, so that one which is stuck leaves room for the next.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

from cpsolve._base.status import Halt, Stall, Status

FREE_WORK = 3e9  # empirical: about what a person will wait for a small model to fail
COSTLY_STEPS = 300  # empirical: a few stages of some dozens of steps each
IDLE_SHARE = 0.2  # empirical: few problems suit more than five costly stages
DENSE_WEIGHT = 0.3  # empirical: about a hundred such Jacobians, since the calls may be slow
EVALUATION_WORK = 1.5e5  # empirical: a small model may be called some 20,000 times


class Budget:
    """Counts and limits. All stages of a solve share one, and so do the solves of one call.

    Parameters
    ----------
    maxfev, time_limit, maxiter, maxjev
        The limits on calls, seconds, iterations and Jacobians.

    Examples
    --------
    >>> budget = Budget(maxfev=1)
    >>> budget.spend_evaluation()
    >>> budget.has_run_out()
    True
    """

    def __init__(
        self,
        maxfev: float = inf,
        time_limit: float = inf,
        maxiter: float = inf,
        maxjev: float = inf,
    ) -> None:
        self.began = perf_counter()
        self.deadline = self.began + time_limit
        self.maxfev, self.maxiter, self.maxjev = maxfev, maxiter, maxjev
        self.nit = self.nfev = self.njev = self.pivots = 0
        self.work = self._costliest = self._part = self._at_progress = 0.0
        self._effort = inf

    def nested(self) -> "Budget":
        """The budget of a solve within this one, whose evaluations are counted here already."""
        return Budget(time_limit=self.seconds_left())

    def restart_work(self) -> None:
        """Give another solve its own budget of work. The counts and the limits run on."""
        self.work = self._costliest = self._at_progress = 0.0

    def counts(self) -> dict[str, int]:
        """The fields of a result."""
        return {"nit": self.nit, "nfev": self.nfev, "njev": self.njev, "pivots": self.pivots}

    def has_run_out(self) -> bool:
        """Whether one of the user's limits leaves no room for another solve."""
        counted = self.nit >= self.maxiter or self.nfev >= self.maxfev or self.njev >= self.maxjev
        return counted or self.seconds_left() <= 0

    @contextmanager
    def rationed(self, effort: float) -> Iterator[None]:
        """Within this block, `spend_work` raises `Stall` once the effort is spent."""
        outer, self._effort, self._at_progress = self._effort, effort, self.work
        try:
            yield
        finally:
            self._effort = outer

    def note_progress(self) -> None:
        """Renew the running stage's share of the work."""
        self._at_progress = self.work

    def spend_work(self, work: float, weight: float = 1.0) -> None:
        """Count a step, a factorization or a burst of pivots, and check the time.

        The costliest of them sets the scale of the budget. A last resort has a low `weight` there.
        """
        if perf_counter() > self.deadline:
            raise Halt(Status.TIME_LIMIT)
        if weight * work > self._costliest:
            self._costliest = weight * work
        if self._effort < inf:
            if self.is_exhausted():
                raise Stall(Status.NO_PROGRESS, "the budget of work is spent")
            if self.work - self._at_progress > IDLE_SHARE * self._effort * self._unit():
                raise Stall(Status.NO_PROGRESS, "its share of the work is spent")
        self.work += work

    def note_dense_differences(self, calls: int) -> None:
        """A Jacobian that takes a call for each column makes a step costly too."""
        self._costliest = max(self._costliest, DENSE_WEIGHT * calls * EVALUATION_WORK)

    def is_exhausted(self, effort: float | None = None) -> bool:
        """Whether this effort is spent, or else the one that is being rationed."""
        effort = self._effort if effort is None else effort
        return self.work > effort * self._unit()

    def _unit(self) -> float:
        return FREE_WORK + COSTLY_STEPS * self._costliest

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
        self.work += EVALUATION_WORK

    def spend_jacobian(self) -> None:
        """Count one Jacobian, before it is taken."""
        if self.njev >= self.maxjev:
            raise Halt(Status.EVALUATION_LIMIT, "that on Jacobians")
        self.njev += 1

    def spend_share(self, share: float) -> None:
        """Count a part of an evaluation, such as one player's gradient."""
        self.check_time()
        self._part += share
        if self._part > 1 - share / 2:
            self._part = 0.0
            self.spend_evaluation()
