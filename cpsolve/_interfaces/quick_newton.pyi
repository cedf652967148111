from collections.abc import Callable
from typing import Any

from cpsolve._base.arrays import Vector

MOST_VARIABLES: int

class QuickNewton:
    nfev: int
    njev: int
    tol: float
    history: list[tuple[float, float, int]]
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | None,
        args: tuple[Any, ...],
        start: Vector,
        tol: float,
        share: float,
        xtol: float,
        judge: Callable[[QuickNewton], bool],
    ) -> None: ...
    def largest_magnitudes(self) -> Vector: ...
    def is_accurate(self) -> bool: ...
    def adopt(self, x: Vector, f: Vector) -> None: ...
    def solve(self) -> bool: ...
    def answer(self) -> tuple[Vector, Vector, Vector]: ...
