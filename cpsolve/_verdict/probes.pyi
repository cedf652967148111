from collections.abc import Callable

from cpsolve._base.arrays import Vector
from cpsolve._numerics.sets.box import Box

PATTERNS: int

def allow_by_probes(
    limits: Vector, h: Vector, along: Callable[[float], Vector], pattern: int = 0
) -> None: ...
def point_along(box: Box, point: Vector, direction: Vector, t: float) -> Vector: ...
def probe_step(box: Box, point: Vector, sizes: Vector, uneven: Vector, rtol: float) -> Vector: ...
