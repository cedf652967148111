from collections.abc import Callable
from typing import Any

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._core.kernels.trail import Call
from cpsolve._core.result import Iteration
from cpsolve._numerics.sets.box import Box

MOST_VARIABLES: int

class QuickNewton:
    history: list[Iteration]
    first_value: Any
    relative_step: float
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...],
        start: Vector,
        box: Box | None,
        call: Call,
        judge: Callable[[QuickNewton], bool],
        kept: Matrix,
        relative_step: float | None,
    ) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...
    def report(self) -> None: ...
    def largest_magnitudes(self) -> Vector: ...
    def is_accurate(self) -> bool: ...
    def adopt(self, x: Vector, f: Vector) -> None: ...
    def solve(self) -> bool: ...
    def best(self) -> tuple[Vector, Vector]: ...
    def answer(self) -> tuple[Vector, Vector, Matrix]: ...
