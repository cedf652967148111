from cpsolve._base.arrays import Indices, Vector

class BlockMatrix:
    starts: Indices
    columns: Indices
    values: Vector
    def __init__(self, indptr: Indices, indices: Indices, data: Vector, d: int) -> None: ...
    def diagonal(self) -> Vector: ...
    def times(self, impulses: Vector, offset: Vector) -> Vector: ...
    def sweep(
        self,
        impulses: Vector,
        offset: Vector,
        mu: Vector,
        compliance: Vector,
        drags: Vector,
        sweeps: int,
        enough: float,
    ) -> float: ...
    def pattern(self) -> tuple[Indices, Indices]: ...
    def combined(self, alone: Vector, factors: Vector) -> Vector: ...
