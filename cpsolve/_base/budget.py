"""What one solve has spent, and what it may spend."""

from math import inf
from time import perf_counter

from cpsolve._base.status import Halt, Status


class Budget:
    """Counts and limits, shared by all stages of a solve."""

    __slots__ = ("_part", "began", "deadline", "maxfev", "nfev", "njev", "pivots")

    def __init__(self, maxfev: float = inf, time_limit: float = inf) -> None:
        self.began = perf_counter()
        self.deadline = self.began + time_limit
        self.maxfev = maxfev
        self.nfev = self.njev = self.pivots = 0
        self._part = 0.0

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
