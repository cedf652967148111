"""Which recipes are there? The papers' methods and `auto`, as objects."""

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
from cpsolve.methods.recipes import CHORD_NEWTON, QUICK_NEWTON
from cpsolve.methods.structure import Has, Trait

__all__ = [
    "AUTO",
    "CHORD_NEWTON",
    "GAUSS_NEWTON",
    "HYBRID",
    "JOSEPHY_NEWTON",
    "LEMKE",
    "LP_NEWTON",
    "PATH",
    "PIECEWISE_LM",
    "QUICK_NEWTON",
    "Has",
    "Trait",
]
