from cpsolve._base.arrays import Indices, Matrix, Vector

def triangle_pattern(
    starts: Indices, columns: Indices, order: Indices, room: int
) -> tuple[Indices, Indices, Indices]: ...

class ShiftedMatrix:
    def __init__(
        self,
        matrix: Matrix,
        weights: Vector,
        order: Indices,
        pattern: tuple[Indices, Indices, Indices],
    ) -> None: ...

class ShiftedFactor:
    error: float
    is_cheap: bool
    def __init__(
        self, matrix: ShiftedMatrix, rows: Vector, diagonal: Vector, accuracy: float
    ) -> None: ...
    def solve(self, rhs: Vector) -> Vector: ...
