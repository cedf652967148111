from cpsolve._base.arrays import Matrix, Vector

def allow_if_predicted(limits: Vector, h: Vector, probed: Vector, change: Vector) -> None: ...
def allow_if_linear(
    limits: Vector,
    point: Vector,
    values: Vector,
    sizes: Vector,
    rtol: float,
    matrix: Matrix,
    slopes_at: Vector,
    start: Vector,
    at_start: Vector,
    exact: bool,
) -> bool: ...
