"""Whether rows vanish close to a point, from their values along one line through it.

A row holds if a probe changes it by ten times its value, and it changes there as it does at a root:
in proportion to the distance, or as some other power of it. A jump, a tail and rounding noise do
neither. Far from the origin a probe may reach past all that a row does, and is then shortened.
"""

from collections.abc import Callable

from cpsolve._base.arrays import Vector
from cpsolve._verdict import rows

LENGTHS, SHORTENING = 4, 300  # from the usual probe down to some tens of spacings of the floats


def allow_by_probes(
    allowed: Vector, h: Vector, along: Callable[[float], Vector], foretold: Vector | None = None
) -> None:
    """Raise `allowed` for the rows h that hold. ``along(t)`` gives them t probes away.

    `foretold` is their change over one probe by an exact Jacobian, which can spare evaluations.
    """
    near = h
    for turn in range(LENGTHS):
        length = SHORTENING**-turn
        longer, near = near, along(length)
        if not rows.allow_if_foretold(allowed, h, near, foretold if turn == 0 else None):
            return
        far = along(rows.FURTHER * length)
        if not rows.allow_if_proportional(allowed, h, near, far):
            return
        if not rows.allow_if_power(allowed, h, along(length / rows.FURTHER), near, far, longer):
            return
