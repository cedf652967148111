from cpsolve._base.arrays import Vector
from cpsolve._numerics.sets.box import Box

ACCURACY: float

def sizes_for(x: Vector, matrices: Vector, start: Vector, peaks: Vector) -> Vector: ...
def is_accurate(
    matrix: Vector,
    point: Vector,
    values: Vector,
    origin: Vector,
    largest: Vector,
    pairs: Box | None,
    share: float,
) -> bool: ...
