from collections.abc import Sequence

from cpsolve.toolkit import Vector

def pair_up(starts: Vector, columns: Vector, data: Vector) -> tuple[Vector, int]: ...
def coarse_pattern(
    starts: Vector, columns: Vector, groups: Vector, count: int
) -> tuple[Vector, Vector, Vector]: ...

class Level:
    def __init__(
        self,
        starts: Vector,
        columns: Vector,
        data: Vector,
        coarsenings: Sequence[Sequence[Vector]],
        scratch: dict[int, Vector],
    ) -> None: ...
    def solve(self, rhs: Vector, limit: int, share: float) -> tuple[Vector, float]: ...
