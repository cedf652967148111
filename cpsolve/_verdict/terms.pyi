from cpsolve._base.arrays import Matrix, Vector
from cpsolve._sets.box import Box

def rows_hold(
    matrix: Matrix,
    anchor: Vector | None,
    box: Box | None,
    x: Vector,
    f: Vector,
    start: Vector,
    f_start: Vector,
    reach: float,
    share: float,
    report: Vector | None = None,
) -> bool: ...
def borrowed_terms(matrix: Matrix, x: Vector, reach: float) -> Vector: ...

RUNAWAY: float
