from collections.abc import Callable
from typing import Any

from cpsolve._base.arrays import Indices, Vector

class FrontalFactor:
    n: int
    sides: int
    error: float
    def __init__(self, plan: Any, data: Vector, check: Callable[[], None]) -> None: ...
    def pivots(self) -> Vector: ...
    def solve(self, rhs: Vector, accuracy: float = ..., rounds: int = ...) -> Vector: ...

def stack_size(parents: Indices, heights: Indices) -> int: ...
