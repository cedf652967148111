from cpsolve._base.arrays import Indices, Vector

def narrow(
    brackets: Vector,
    running: Indices,
    trials: Vector,
    values: Vector,
    tol: float,
    rtol: float,
    halving: bool,
) -> int: ...
