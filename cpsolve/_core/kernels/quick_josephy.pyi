from collections.abc import Callable
from typing import Any

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._core.kernels.trail import Call
from cpsolve._core.result import Iteration
from cpsolve._numerics.sets.box import Box

class QuickJosephy:
    history: list[Iteration]
    first_value: Any
    x: Vector
    f: Vector
    best: tuple[Vector, Vector]
    matrix: Matrix
    anchor: Vector
    at_anchor: Vector
    peaks: Vector
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...],
        start: Vector,
        box: Box,
        call: Call,
        confirm: Callable[[QuickJosephy], tuple[Vector, Vector] | None],
    ) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...
    def report(self) -> None: ...
    def solve(self) -> tuple[Vector, Vector] | None: ...
