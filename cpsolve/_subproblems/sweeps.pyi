from cpsolve._base.arrays import Indices, Mask, Vector

class Sweeper:
    diagonal: Vector
    bandwidth: int
    def __init__(
        self, starts: Indices, columns: Indices, values: Vector, order: Indices
    ) -> None: ...
    def sweep(
        self, x: Vector, offset: Vector, low: Vector, high: Vector, omega: float, count: int
    ) -> tuple[float, float]: ...
    def residual(self, x: Vector, offset: Vector, low: Vector, high: Vector) -> float: ...

def colour_columns(
    column_starts: Indices, rows: Indices, row_starts: Indices, columns: Indices
) -> Indices: ...
def independent_set(starts: Indices, neighbours: Indices, candidates: Indices) -> Mask: ...
