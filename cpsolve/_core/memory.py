"""All that outlives a solve. A `Solver` owns one `Memory`, and hands it to each of its solves.

The light part is the `WarmStart`, which a result carries too. The rest may hold factors, and stays
with the solver. Only a solve that has succeeded writes to it, so a failure leaves no trace.
"""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._model.view import Pair
from cpsolve._numerics.pivoting.kept import KeptJacobian

_COPIED = "warm", "solution", "residual", "relative_step"
SETTLED = 1e-4  # empirical: of the tolerance. A smaller residual is most often rounding.


class WarmStart(NamedTuple):
    """What a later solve reuses, beside x. It is opaque, and may change between releases.

    `winner` is the stage that found the solution, and `misses` counts the warm solves in a row that
    a tentative stage has not won.
    """

    multipliers: Any
    hints: dict[str, Any]
    winner: str | None
    size: int
    states: dict[type, Any]
    pattern: Any = None
    misses: int = 0


COLD = WarmStart(None, {}, None, 0, {})


class Memory:
    """It begins empty.

    Attributes
    ----------
    warm
        The light part.
    solution
        The last one with the function's value, in the model's variables.
    residual
        That of the last solution to which a step has led.
    kept
        What strategies have asked for by `Model.keep`, such as the Jacobian and its factors.
    relative_step
        That of differences, if the function's noise has asked for a wider one.
    budget
        It is started anew for each solve, since kept factors go on reporting to it.
    again
        A kernel that can solve the same problem for other data, without any preparation.
    """

    warm = COLD
    solution: Pair | None = None
    residual = inf
    relative_step: float | None = None
    budget: Budget | None = None
    again: Any = None

    def __init__(self) -> None:
        self.kept: dict[type, Any] = {}

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[()], dict[str, Any]]:
        """A copy has the Jacobian, and makes its own factors."""
        kept = self.jacobian(self.warm.size)
        state = {name: getattr(self, name) for name in _COPIED}
        state["kept"] = {KeptJacobian: kept.unfactored()} if kept else {}
        return Memory, (), state

    def jacobian(self, size: int) -> KeptJacobian | None:
        """The kept one, if it is for so many variables."""
        kept = self.kept.get(KeptJacobian)
        return kept if kept and kept.matrix is not None and self.warm.size == size else None

    def is_settled(self, residual: float, tol: float) -> bool:
        """Whether a start that is a solution may stay as it is.

        Once the data have changed, it gets a step. Otherwise a slow decay would freeze.
        """
        return self.warm is COLD or residual == self.residual or residual <= SETTLED * tol

    def note_residual(self, residual: float, steps: int) -> None:
        if steps:
            self.residual = residual

    def note_solution(self, x: Vector, f: Vector, warm: WarmStart, kept: dict[type, Any]) -> None:
        self.solution = x.copy(), f.copy()
        self.warm, self.kept = warm, kept

    def take_over(self, other: "Memory") -> None:
        """Replace all that is remembered by what `other` has learnt in a fresh solve."""
        self.warm, self.solution, self.kept = other.warm, other.solution, other.kept
        self.relative_step, self.again = other.relative_step, other.again
        self.residual = other.residual

    def note_jacobian(self, matrix: Matrix, calls: int) -> None:
        """Keep the last Jacobian of a solve, even if no strategy has. It took so many `calls`."""
        if not is_operator(matrix) and matrix.shape[0] == matrix.shape[1]:
            kept = self.kept[KeptJacobian] = KeptJacobian()
            kept.renew(matrix, calls)


def warm_start_of(x0: Any, memory: Memory | None) -> WarmStart:
    """That of a result which serves as the start, or else the solver's own."""
    if isinstance(x0, OptimizeResult):
        return x0.get("warm_start", COLD)
    return COLD if memory is None else memory.warm
