from cpsolve._base.arrays import Mask, Vector
from cpsolve._numerics.sets.box import Box

ACCURACY: float
FAINT: float
RUN_OFF: float
MOVED: float

def sizes_for(x: Vector, matrices: Vector, start: Vector, peaks: Vector) -> Vector: ...
def have_faint_columns(x: Vector, matrices: Vector, start: Vector) -> Mask: ...
def is_accurate(
    matrix: Vector,
    point: Vector,
    values: Vector,
    origin: Vector,
    largest: Vector,
    pairs: Box | None,
    rtol: float,
    with_columns: bool = True,
    correction: Vector | None = None,
) -> bool: ...
