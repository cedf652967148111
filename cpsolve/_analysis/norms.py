"""A norm for code that divides by it, and lets infinities and NaNs fail its comparisons."""

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._numerics.sets import box


def max_norm(vector: Vector) -> float:
    """As one of NumPy's floats, since Python's raise an error when they are divided by zero."""
    return np.float64(box.max_norm(np.ascontiguousarray(vector, float)))
