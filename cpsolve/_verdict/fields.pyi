from cpsolve._base.arrays import Mask, Matrix, Vector

FIELD: int

def pooled(matrix: Matrix, sizes: Vector) -> tuple[Vector, Mask | bool]: ...
