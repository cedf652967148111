"""The built-in methods, as objects."""

from cpsolve.methods.auto import AUTO
from cpsolve.methods.papers import (
    GAUSS_NEWTON,
    HYBRID,
    JOSEPHY_NEWTON,
    LEMKE,
    LP_NEWTON,
    PATH,
    PIECEWISE_LM,
)

__all__ = [
    "AUTO",
    "GAUSS_NEWTON",
    "HYBRID",
    "JOSEPHY_NEWTON",
    "LEMKE",
    "LP_NEWTON",
    "PATH",
    "PIECEWISE_LM",
]
