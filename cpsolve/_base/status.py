"""How a solve ends."""

from enum import IntEnum


class Status(IntEnum):
    """Why a solve ended. As in MINPACK, 1 is success and 2 is the evaluation limit.

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.solve(cpsolve.LCP([[0]], [-1])).status is cpsolve.Status.INFEASIBLE
    True
    """

    SOLVED = 1
    EVALUATION_LIMIT = 2
    STEP_TOO_SMALL = 3
    STATIONARY_POINT = 4
    NO_PROGRESS = 5
    ITERATION_LIMIT = 6
    TIME_LIMIT = 7
    INFEASIBLE = 8
    SUBPROBLEM_FAILED = 9
    UNDEFINED = 10
    STOPPED = 11
    RAISED = 12

    @property
    def description(self) -> str:
        """The status in words."""
        return _DESCRIPTIONS[self]


_DESCRIPTIONS = {
    Status.SOLVED: "Solved",
    Status.EVALUATION_LIMIT: "The limit on function evaluations was reached",
    Status.STEP_TOO_SMALL: "No progress: the search found no acceptable step",
    Status.STATIONARY_POINT: "Stopped at a stationary point that is no solution",
    Status.NO_PROGRESS: "No progress",
    Status.ITERATION_LIMIT: "The iteration limit was reached",
    Status.TIME_LIMIT: "The time limit was reached",
    Status.INFEASIBLE: "The problem is infeasible",
    Status.SUBPROBLEM_FAILED: "The subproblem could not be solved",
    Status.UNDEFINED: "The function or its Jacobian is not finite",
    Status.STOPPED: "Stopped by the callback",
    Status.RAISED: "The solve raised an exception",
}


class Ending(Exception):
    """A numerical outcome on its way to the driver, which turns it into a status."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail


class Stall(Ending):
    """Raised by a strategy that cannot go on. Another piece or method may still be tried.

    Parameters
    ----------
    status, detail
        A `Status`, and a few words for the result's message.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> class Refusal:
    ...     def start(self, system):
    ...         raise Stall(Status.SUBPROBLEM_FAILED, "this is an example")
    >>> solve(Equation(lambda x: x - 1), [0], Method(Refusal())).attempts[0].detail
    'this is an example'
    """


class Halt(Ending):
    """Ends the whole solve: a limit is reached, or there is nothing left to find.

    Parameters
    ----------
    status, detail
        A `Status`, and a few words for the result's message.

    Examples
    --------
    >>> from cpsolve import Equation, Fallback, Method, solve
    >>> class Brake:
    ...     def start(self, system):
    ...         raise Halt(Status.STOPPED)
    >>> solve(Equation(lambda x: x - 1), [0], Fallback([Method(Brake()), "auto"])).status.name
    'STOPPED'
    """
