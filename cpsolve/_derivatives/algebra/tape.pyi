from typing import Any

from cpsolve._base.arrays import Indices, Vector

class FormulaTape:
    starts: Indices
    indices: Indices
    degrees: Indices
    def __init__(self, table: Any, order: Indices, columns: Indices) -> None: ...
    def evaluate(self, x: Vector, differentiate: bool) -> tuple[Vector, Vector, Vector]: ...
