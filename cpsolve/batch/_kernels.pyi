from cpsolve._base.arrays import Mask, Vector

def solve_stack(
    M: Vector,
    q: Vector,
    lb: Vector,
    ub: Vector,
    x: Vector,
    f: Vector,
    residual: Vector,
    pivots: Vector,
    solved: Mask,
    tol: float,
    rtol: float,
    warm: bool,
) -> None: ...
