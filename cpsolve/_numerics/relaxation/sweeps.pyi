from cpsolve._base.arrays import Indices, Vector

class Sweeper:
    diagonal: Vector
    bandwidth: int
    def __init__(
        self, starts: Indices, columns: Indices, values: Vector, order: Indices
    ) -> None: ...
    def sweep(
        self, x: Vector, offset: Vector, low: Vector, high: Vector, omega: float, count: int
    ) -> tuple[float, float]: ...
    def rayleigh(self, v: Vector) -> float: ...
    def residual(
        self, x: Vector, offset: Vector, low: Vector, high: Vector, origin: Vector, floor: float
    ) -> tuple[float, float]: ...
